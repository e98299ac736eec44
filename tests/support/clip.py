"""A document camera's film: pages are turned by a hand, in changing light, while the lens hunts for focus."""

import cv2
import numpy as np

from stream.sources.scene import Scene

FPS = 15


def page_turns(count, size=(960, 540), letter=0.04):
    """The scenes, and each frame with the number of the page that lies still and sharp in it, or None."""
    random = np.random.default_rng(5)
    usual = np.array([(0.17, 0.06), (0.85, 0.05), (0.88, 0.95), (0.14, 0.94)])
    corners = [tuple(map(tuple, usual + random.normal(0, 0.004, 2))) for _ in range(count)]
    scenes = [Scene(*size, seed=seed, letter=letter, corners=corners[seed], shade=0.35) for seed in range(count)]
    return scenes, _frames(scenes, random)


def _frames(scenes, random):
    time = 0
    for number, scene in enumerate(scenes):
        script = [("turn", step / 7) for step in range(1, 7)] * (number > 0)
        script += [("blur", sigma) for sigma in ([2.5] * (8 if number == 3 else 2) + [1.6, 1.0])]
        script += [("still", 0)] * int(random.integers(8, 14))
        if number % 4 == 1:  # the hand comes back, rests, and leaves the page as it is
            script += [("hand", reach) for reach in [0.2, 0.4, *[0.5] * 8, 0.3, 0.1]] + [("still", 0)] * 8
        for action, amount in script:
            time += 1
            frame = scene.view(time)
            if action == "turn":
                edge = int(scene.width * (0.9 - 0.8 * amount))
                frame[:, :edge] = scenes[number - 1].view(time)[:, :edge]
                frame = cv2.blur(_with_hand(frame, edge, 0.6), (15, 1))
            elif action == "hand":
                frame = _with_hand(frame, int(scene.width * (0.9 - 0.4 * amount)), amount)
            elif action == "blur":
                frame = cv2.GaussianBlur(frame, (0, 0), amount)
            light = 0.85 + 0.15 * np.sin(time / 9) - 0.2 * (time % 50 > 33)
            yield cv2.convertScaleAbs(frame, alpha=light), number if action == "still" else None


def _with_hand(frame, x, reach):
    height = len(frame)
    y = int(height * (1 - reach))
    cv2.line(frame, (x, y + height // 7), (x + height // 3, height + 80), 120, height // 5, cv2.LINE_AA)
    for finger in range(4):
        tip = x + (finger - 2) * height // 18, y - height // 12
        cv2.line(frame, (x + finger * 6, y + height // 8), tip, 112 + 6 * finger, height // 22, cv2.LINE_AA)
    return frame


def write_clip(file, frames, fps=FPS):
    video = None
    for frame in frames:
        video = video or cv2.VideoWriter(str(file), cv2.VideoWriter.fourcc(*"MJPG"), fps, frame.shape[::-1], False)
        video.write(frame)
    video.release()
