"""From cameras' numbers, paths and addresses to a source."""

from stream.errors import BadValue
from stream.settings.groups import SourceSettings
from stream.sources.cameras.feeds import Device
from stream.sources.cameras.network.camera import IsAFilm, NetworkCamera
from stream.sources.cameras.source import Cameras
from stream.sources.cameras.webcam.opening import Webcam
from stream.sources.source import Purpose, Source
from stream.text import without_secrets


def open_specs(specs: list[str], settings: SourceSettings, purpose: Purpose) -> Source:
    """One camera, or the left and the right one."""
    if len(set(specs)) < len(specs):
        raise BadValue(f"Camera {without_secrets(specs[0])} can't be both the left and the right one.")
    devices: list[Device] = []
    for spec in specs:
        partner = next((each for each in devices if isinstance(each, Webcam)), None)
        devices.append(NetworkCamera(spec, settings) if "://" in spec else Webcam(spec, settings, purpose, partner))
    try:
        return Cameras(devices, settings)
    except IsAFilm as found:
        if len(specs) > 1:
            raise
        return found.film
