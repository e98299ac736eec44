"""The methods of the five papers that inkstream implements."""
