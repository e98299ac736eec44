"""Where frames come from: cameras, videos, images and a generated scene."""
