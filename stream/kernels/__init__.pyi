from . import background as background
from . import levels as levels
from . import rank as rank
from . import ridges as ridges
from . import windows as windows
