"""Local cameras, through OpenCV: each system's ways, the mode to ask for, and exposure and focus."""
