"""Images, PDFs and videos."""
