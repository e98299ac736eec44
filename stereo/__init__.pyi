from .disparity import match

__all__ = ["match"]
