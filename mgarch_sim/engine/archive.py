"""The container of a saved model or index: an `.npz` of plain arrays, with a JSON header.

Nothing in it is unpickled or evaluated.
"""

import io
import json
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import pandas as pd

from mgarch_sim.common.errors import DataError
from mgarch_sim.common.files import atomic_write
from mgarch_sim.common.messages import python_or_cli
from mgarch_sim.margins.regressors import VarianceRegressor

FORMAT_NAME = "mgarch_sim"

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


class NewerReleaseError(Exception):
    """A file has something that this release does not know, as in "uses the unknown option x"."""


def write_archive(path: str | os.PathLike[str], header: Header, arrays: Arrays) -> None:
    text = json.dumps({"format": FORMAT_NAME, **header}, default=_plain)
    with atomic_write(path) as stream:
        np.savez(stream, **arrays, header=np.frombuffer(text.encode(), dtype=np.uint8))  # type: ignore[arg-type]


def read_archive(path: str | os.PathLike[str], kind: str, remedy: str) -> tuple[Header, Arrays]:
    """`kind` and `remedy` are for the messages."""
    noun = f"an {kind}" if kind[0] in "aeiou" else f"a {kind}"
    path = os.path.expanduser(path)
    if not os.path.isfile(path):
        raise DataError(
            f"There is no file {path}. Give the path of a saved {kind}, like {kind}.npz."
        )
    with open(path, "rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                # Only a member that is read to its end has its checksum tested.
                members = ((name, io.BytesIO(archive.read(name))) for name in archive.namelist())
                arrays = {
                    name.removesuffix(".npy"): np.lib.format.read_array(data, allow_pickle=False)
                    for name, data in members
                }
        # A damaged file makes zipfile and NumPy raise many undocumented kinds of error.
        except Exception:
            raise DataError(
                f"{path} is truncated, damaged or not {noun} saved by mgarch_sim. {remedy}"
            ) from None
    with suppress(KeyError, RecursionError, TypeError, ValueError):
        header = json.loads(arrays["header"].tobytes())
        if header["format"] == FORMAT_NAME:
            return header, arrays
    raise DataError(
        f"{path} is not {noun} saved by mgarch_sim. Give a file written by "
        + python_or_cli("save", "fit" if kind == "model" else kind)
        + "."
    )


@contextmanager
def reporting_damage(path: str | os.PathLike[str], remedy: str) -> Iterator[None]:
    """While a file is restored, a wrong value or type may raise any kind of error."""
    try:
        yield
    except NewerReleaseError as new:
        raise DataError(f"{path} is from a newer release: it {new}. Upgrade mgarch_sim.") from None
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        reason = str(error).rstrip(". ") if isinstance(error, ValueError) else repr(error)
        raise DataError(f"{path} is damaged ({reason}). {remedy}") from error


def encode_dates(index: pd.Index) -> tuple[np.ndarray, Header]:
    header = {"name": index.name, "freq": getattr(index, "freqstr", None)}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8, header | {"kind": "period"}
    if not isinstance(index, pd.DatetimeIndex):
        return index.to_numpy(dtype=np.int64), header | {"kind": "integer"}
    zone = None if index.tz is None else _zone_name(index)
    values = (index.tz_convert(None) if zone else index).to_numpy()
    return values, header | {"kind": "date", "zone": zone}


def decode_dates(values: np.ndarray, header: Header) -> pd.Index:
    if values.dtype.kind != {"period": "i", "integer": "i", "date": "M"}[header["kind"]]:
        raise ValueError("the dates are not of their stated kind")
    if header["kind"] == "period":
        index = pd.PeriodIndex.from_ordinals(values, freq=header["freq"])
    elif header["kind"] == "integer":
        index = pd.Index(values)
    else:
        index = pd.DatetimeIndex(values)
        if header["zone"]:
            index = index.tz_localize("UTC").tz_convert(header["zone"])
        # A frequency is only a hint, and pandas refuses one that the dates do not follow.
        with suppress(ValueError):
            index.freq = header["freq"]
    if index.hasnans or not (index.is_monotonic_increasing and index.is_unique):
        raise ValueError("the dates are not in increasing order")
    return index.rename(decode_label(header["name"]))


def decode_table(
    arrays: Arrays, name: str, dates: pd.Index, labels: Any, dtype: type = float
) -> pd.DataFrame:
    values, columns = arrays[name], pd.Index(list(map(decode_label, labels)))
    is_valid = values.dtype.kind == np.dtype(dtype).kind and not np.isinf(values).any()
    if not is_valid or not values.size or columns.has_duplicates:
        raise ValueError(f"the {name} are not valid values under different names")
    return pd.DataFrame(np.asfortranarray(values, dtype), dates, columns, copy=False)


def decode_label(name: Any) -> Any:
    """JSON has turned tuples into lists, and variance regressors into objects."""
    if isinstance(name, dict):
        return VarianceRegressor(str(name["variance"]))
    return tuple(map(decode_label, name)) if isinstance(name, list) else name


def _zone_name(index: pd.DatetimeIndex) -> str:
    name = str(index.tz)
    try:
        index[:1].tz_convert(name)
    except (KeyError, ValueError):
        raise DataError(
            f"The time zone {name} has no name to save it by. Convert the dates with "
            'tz_convert("UTC") or another named zone, and fit again.'
        ) from None
    return name


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, VarianceRegressor):
        return {"variance": value.name}
    raise DataError(
        f"The label {value!r} cannot be saved. Name the assets with text or numbers, and fit again."
    )
