"""What a user might write in place of inkstream. Each returns frames a second, without its start-up."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path

import cv2
import imagezmq
import numpy as np

import stream
from stream.image.bitmap import Bitmap
from tools.peers import doxa
from tools.processes import free_address

_SPAWN = multiprocessing.get_context("spawn")


def imagezmq_script(files: list[Path], out: Path) -> float:
    """JPEGs go undecoded to two receivers, which decode straight to gray and write 1-bit PNGs."""
    addresses = [free_address() for _ in range(2)]
    receivers = [_SPAWN.Process(target=_receive, args=(address, out), daemon=True) for address in addresses]
    for receiver in receivers:
        receiver.start()
    senders = [imagezmq.ImageSender(address) for address in addresses]

    def send(sender: imagezmq.ImageSender, share: list[Path]) -> None:
        for file in share:
            sender.send_jpg(file.stem, file.read_bytes())

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(send, senders, [files[:1]] * 2))
        began = time.perf_counter()
        list(pool.map(send, senders, [files[::2], files[1::2]]))
        seconds = time.perf_counter() - began
    for receiver, sender in zip(receivers, senders, strict=True):
        sender.close()
        receiver.kill()
    return len(files) / seconds


def _receive(address: str, out: Path) -> None:
    cv2.setNumThreads(1)
    hub, sauvola = imagezmq.ImageHub(address), doxa("SAUVOLA", window=31, k=0.2)
    while True:
        name, jpeg = hub.recv_jpg()
        hub.send_reply()  # first, so that the next frame travels meanwhile
        gray = cv2.imdecode(np.frombuffer(jpeg, np.uint8), cv2.IMREAD_GRAYSCALE)
        binary = sauvola(np.asarray(gray))
        cv2.imwrite(str(out / f"{name}.png"), binary, [cv2.IMWRITE_PNG_BILEVEL, 1])


def plain_loop(files: list[Path], out: Path, method: stream.MethodName) -> float:
    """Our own decoding, kernels and PNG in two processes, with no sockets, order, manifest or syncing."""
    work = partial(_loop, out=out, method=method)
    with ProcessPoolExecutor(2, _SPAWN) as pool:
        list(pool.map(work, [files[:30]] * 2))
        began = time.perf_counter()
        list(pool.map(work, [files[::2], files[1::2]]))
        return len(files) / (time.perf_counter() - began)


def _loop(files: list[Path], out: Path, method: stream.MethodName) -> None:
    cv2.setNumThreads(1)
    for file in files:
        (out / f"{file.stem}.png").write_bytes(Bitmap.of(stream.binarize(stream.read_image(file), method)).png())
