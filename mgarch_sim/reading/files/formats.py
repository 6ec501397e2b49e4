"""Tell a file's format from its bytes."""

import re

from mgarch_sim.common.errors import DataError
from mgarch_sim.reading.files.columnar import read_parquet, read_stata
from mgarch_sim.reading.files.delimited import read_delimited
from mgarch_sim.reading.files.workbooks import read_xls, read_xlsx
from mgarch_sim.reading.files.workspaces import read_matlab, read_r
from mgarch_sim.reading.grid import Grid
from mgarch_sim.reading.options import ReadLog, ReadOptions

_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": read_xls,
    rb"PK\x03\x04": read_xlsx,
    rb"PAR1[\x00-\x08\x15]": read_parquet,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": read_stata,
    rb"MATLAB \d\.\d MAT-file": read_matlab,
    rb"RD[AX][23]\n|X\n\0\0\0[\2\3]|A\n[23]\n\d{6}\n": read_r,
}


def read_grids(content: bytes, options: ReadOptions, log: ReadLog) -> list[Grid]:
    """Read the cells of a file in any supported format: one grid, or one for each sheet used."""
    readers = (read for signature, read in _SIGNATURES.items() if re.match(signature, content))
    grids = next(readers, read_delimited)(content, options, log)
    if not all(map(len, grids)):
        raise DataError("The file is empty. Export or download it again.")
    return grids
