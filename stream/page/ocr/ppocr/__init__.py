"""PaddleOCR's networks as an OCR engine, run by ONNX Runtime. It needs the `ppocr` extra."""
