"""Reading a page's text. `engines` has the interface and the table of OCR engines."""
