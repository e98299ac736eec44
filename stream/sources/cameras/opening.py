"""From cameras' numbers, paths and addresses to a source."""

from stream.errors import BadValue
from stream.pipeline.config import Config
from stream.sources.cameras.feeds import Device
from stream.sources.cameras.network import NetworkCamera
from stream.sources.cameras.source import Cameras
from stream.sources.cameras.webcam.opening import Webcam
from stream.text import without_secrets


def open_specs(specs: list[str], config: Config) -> Cameras:
    """One camera, or the left and the right one."""
    if len(set(specs)) < len(specs):
        raise BadValue(f"Camera {without_secrets(specs[0])} can't be both the left and the right one.")
    devices: list[Device] = []
    for spec in specs:
        partner = next((each for each in devices if isinstance(each, Webcam)), None)
        devices.append(NetworkCamera(spec) if "://" in spec else Webcam(spec, config, partner))
    return Cameras(devices, config.tolerance_ms / 1000)
