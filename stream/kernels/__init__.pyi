from . import background as background
from . import components as components
from . import levels as levels
from . import network as network
from . import rank as rank
from . import ridges as ridges
from . import strokes as strokes
from . import windows as windows
