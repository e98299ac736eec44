"""The methods' names, spelt out so that a type checker can catch a wrong one."""

from typing import Literal, TypeAlias, get_args

MethodName: TypeAlias = Literal[
    "percentile",
    "percentile-stretch",
    "guided-sauvola",
    "swt-sauvola",
    "region-svm",
    "hybrid",
    "learned",
    "otsu",
    "sauvola",
    "niblack",
    "bernsen",
    "wellner",
    "wolf",
    "bradley",
    "nick",
    "singh",
    "isauvola",
    "su",
    "eikvil",
]
METHODS: tuple[MethodName, ...] = get_args(MethodName)
