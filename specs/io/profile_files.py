"""Wave functions from .npy files."""

import base64
import hashlib
import io
from collections.abc import Mapping

from .. import limits
from ..errors import InputError, quoted
from ..experiment import ProfileFile
from .files import read_bytes
from .origin import Origin


class Profiles:
    """Reads each file once, from the spec's embedded files or else relative to the spec."""

    def __init__(self, origin: Origin, embedded: Mapping[str, str]) -> None:
        self._origin, self._embedded = origin, embedded
        self._read: dict[str, ProfileFile] = {}

    def get(self, name: str) -> ProfileFile:
        if name not in self._read:
            self._read[name] = _profile(name, self._content(name))
        return self._read[name]

    def embedded(self) -> dict[str, str]:
        """The files read so far, in base64."""
        return {name: base64.b64encode(self._content(name)).decode() for name in self._read}

    def _content(self, name: str) -> bytes:
        if name in self._embedded:
            return unembedded(name, self._embedded)
        contents = self._origin.contents
        if name not in contents:
            contents[name] = read_bytes(self._origin.file_path(name), limits.PROFILE_BYTES)
        return contents[name]


def unembedded(name: str, embedded: Mapping[str, str]) -> bytes:
    try:
        return base64.b64decode(embedded[name], validate=True)
    except ValueError:
        raise InputError(f"the embedded copy of {quoted(name)} is damaged. Remove it.") from None


def _profile(name: str, content: bytes) -> ProfileFile:
    import numpy as np  # most specs have no profile file

    try:
        values = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    except Exception:  # a damaged header raises anything from SyntaxError to MemoryError
        values = None
    if values is None or values.dtype.kind not in "biufc":
        raise InputError(f"{quoted(name)} is not a .npy file of numbers. Write it with numpy.save.")
    values = np.asarray(values + 0.0, dtype="<c16", order="C")  # adding zero clears negative zeros
    if not np.isfinite(values).all() or not values.any():
        raise InputError(f"{quoted(name)} must hold finite values that are not all zero.")
    values.flags.writeable = False
    return ProfileFile(hashlib.sha256(repr(values.shape).encode() + values.tobytes()).hexdigest(), values)
