import cv2
import numpy as np

from stream.sources.generated.scene import Scene


def test_the_same_fields_give_the_same_pictures():
    assert np.array_equal(Scene(320, 240).view(3), Scene(320, 240).view(3))
    assert not np.array_equal(Scene(320, 240).view(3), Scene(320, 240).view(4))
    assert Scene(320, 240, seed=1).text != Scene(320, 240).text


def test_the_true_disparity_maps_one_view_onto_the_other():
    scene = Scene(960, 540, blur=(1, 1), noise=0, shade=0, right_brightness=1)
    left, right = scene.pair()
    y, x = np.indices(left.shape).astype(np.float32)
    back = cv2.remap(right, x - scene.disparity, y, cv2.INTER_CUBIC)
    assert cv2.absdiff(back, left)[scene.on_sheet].mean() < 1 < cv2.absdiff(right, left).mean()
