"""Reading a page's text. `reading` has the steps, the interface of an OCR engine, and the table of engines."""
