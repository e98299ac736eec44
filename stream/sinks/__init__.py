"""What is written: images, the manifest, and documents."""
