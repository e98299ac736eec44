"""PP-OCR's two networks: from a folder, or from their publisher on the Hugging Face hub."""

import os
import threading
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from stream.errors import BadFile, InkstreamError, one_line

DETECTION, RECOGNITION = "PaddlePaddle/PP-OCRv6_small_det_onnx", "PaddlePaddle/PP-OCRv6_small_rec_onnx"

_NETWORK, _SETTINGS = "inference.onnx", "inference.yml"
_FILES = (DETECTION, _NETWORK), (RECOGNITION, _NETWORK), (RECOGNITION, _SETTINGS)
_LOADING = threading.Lock()


@dataclass(frozen=True)
class Networks:
    """Any thread may run them."""

    detection: Any
    recognition: Any
    alphabet: list[str]
    """For each of the recognition's classes. The first is the blank between letters."""


def can_be_had(folder: str) -> bool:
    """Whether the extra is installed, and the models are here or may be fetched."""
    if not (find_spec("onnxruntime") and find_spec("huggingface_hub")):
        return False
    is_offline = os.environ.get("HF_HUB_OFFLINE", "").lower() in ("1", "on", "true", "yes")
    return bool(folder) or not is_offline or all(_cached(*each) for each in _FILES)


def networks_in(folder: str) -> Networks:
    """Without a folder, the publisher's, which are fetched once."""
    with _LOADING:
        return _loaded(folder)


@cache
def _loaded(folder: str) -> Networks:
    if folder:
        detection, recognition = (_file_in(Path(folder).expanduser(), kind) for kind in ("det", "rec"))
    else:
        detection, recognition, _ = (_cached(*each) or _fetched(*each) for each in _FILES)
    reader = _session(recognition)
    alphabet = ["", *_letters(reader, recognition), " "]
    if len(alphabet) != reader.get_outputs()[0].shape[-1]:
        raise BadFile(f"The list of characters doesn't fit {recognition}.")
    return Networks(_session(detection), reader, alphabet)


def _file_in(folder: Path, kind: str) -> Path:
    """It, or the folder that it lies in, has that word in its name."""
    files = sorted([*folder.glob(f"*{kind}*.onnx"), *folder.glob(f"*{kind}*/*.onnx")])
    if len(files) != 1:
        raise BadFile(f"--ocr-models: {folder} must hold one .onnx file with {kind} in its name, not {len(files)}.")
    return files[0]


def _cached(repository: str, name: str) -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    found = try_to_load_from_cache(repository, name)
    return Path(found) if isinstance(found, str) else None


def _fetched(repository: str, name: str) -> Path:
    """With a progress bar."""
    from huggingface_hub import hf_hub_download

    try:
        return Path(hf_hub_download(repository, name))
    except Exception as error:  # its errors share no base, and change with its HTTP library
        raise InkstreamError(
            f"Can't fetch {repository} from huggingface.co ({type(error).__name__}). "
            "Get PP-OCR's models another way, and name their folder with --ocr-models."
        ) from None


def _session(file: Path) -> Any:
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # Pages run in parallel; and each has another size, so memory that is kept for the next would only pile up.
    options.intra_op_num_threads, options.enable_cpu_mem_arena, options.log_severity_level = 1, False, 4
    try:
        return onnxruntime.InferenceSession(file.read_bytes(), options, ["CPUExecutionProvider"])
    except Exception as error:
        raise BadFile(f"Can't load {file}: {one_line(error)}") from None


def _letters(reader: Any, file: Path) -> list[str]:
    """PaddleOCR lists them in a file beside the network, and RapidOCR within it."""
    import yaml

    if listed := reader.get_modelmeta().custom_metadata_map.get("character"):
        return list(listed.removesuffix("\n").split("\n"))
    try:
        settings = yaml.load(file.with_suffix(".yml").read_bytes(), getattr(yaml, "CBaseLoader", yaml.BaseLoader))
        return list(settings["PostProcess"]["character_dict"])
    except (OSError, yaml.YAMLError, LookupError, TypeError):
        raise BadFile(f"{file} needs its list of characters beside it, as {file.with_suffix('.yml').name}.") from None
