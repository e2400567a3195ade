import sys
from pathlib import Path

# `validation` belongs to the checkout and is not installed.
sys.path.append(str(Path(__file__).parents[2]))
