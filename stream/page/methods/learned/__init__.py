"""The `learned` method: a small neural network, with its weights."""
