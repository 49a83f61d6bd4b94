"""The table that users display and write."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..._exceptions import InputError
from ._csv import as_csv
from ._markup import as_html, as_latex, as_markdown, as_text
from ._sheet import Sheet
from ._workbook import write_excel


class PaperTable:
    """A finished table, with its legend. Made by ``Comparison.table``.

    It displays in a notebook. Each method but ``to_excel`` returns the text or, given a
    path, writes it there.

    Examples
    --------
    >>> import spfront
    >>> sample = spfront.dgp.simulate(100, periods=5, rho=0.5)
    >>> model = spfront.ML_LagFrontier(sample.y, sample.x, sample.w)
    >>> table = spfront.compare({"Lag": model}).table(keep="rho", digits=1)
    >>> print(table.to_csv())
    ,Lag,
    ρ,0.5,***
    ...
    """

    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet

    def to_latex(self, path: Any = None) -> Any:
        """A tabular for the booktabs package; with a caption, a whole table.

        A table of more than 40 units is a longtable. A first line says so, or if a
        name needs more than pdfLaTeX's default fonts.
        """
        return _written(as_latex(self._sheet), path)

    def to_html(self, path: Any = None) -> Any:
        """A fragment of a page."""
        return html_written(as_html(self._sheet), path)

    def to_markdown(self, path: Any = None) -> Any:
        """A pipe table."""
        return _written(as_markdown(self._sheet), path)

    def to_csv(self, path: Any = None) -> Any:
        """Plain numbers, with their stars in the next column.

        A name that a spreadsheet would take for a formula gets a leading apostrophe.
        """
        # Without the byte-order mark, Excel would misread the Greek letters.
        return _written(as_csv(self._sheet), path, "utf-8-sig")

    def to_excel(self, path: Any, sheet_name: str | None = None) -> None:
        """A sheet of an ``.xlsx`` workbook, whose cells hold the unrounded numbers.

        Parameters
        ----------
        path : path, binary file or pandas.ExcelWriter
            A path or a file gets a new workbook with this one sheet. A writer, with
            the engine openpyxl or xlsxwriter, gets one more sheet.
        sheet_name : str, optional
            By default "Sheet" or, if a writer has that, "Sheet2" and so on. A name
            that is taken is refused, unless the writer's ``if_sheet_exists`` says
            what to do.

        Examples
        --------
        >>> import io, pandas as pd, spfront
        >>> sample = spfront.dgp.simulate(100, periods=5)
        >>> model = spfront.ML_Frontier(sample.y, sample.x)
        >>> with pd.ExcelWriter(io.BytesIO(), engine="openpyxl") as writer:
        ...     model.efficiency().to_excel(writer, sheet_name="Scores")
        ...     spfront.compare([model]).table().to_excel(writer, "Estimates")
        ...     list(writer.sheets)
        ['Scores', 'Estimates']
        """
        write_excel(self._sheet, path, sheet_name)

    def __repr__(self) -> str:
        return as_text(self._sheet)

    def _repr_html_(self) -> str:
        return as_html(self._sheet)


def html_written(html: str, path: Any) -> str | None:
    """A file of its own must name its encoding."""
    return _written('<meta charset="utf-8">\n' * (path is not None) + html, path)


def _written(text: str, path: Any, encoding: str = "utf-8") -> str | None:
    if path is None:
        return text
    if isinstance(path, pd.ExcelWriter):
        raise InputError("An ExcelWriter cannot take text. Use to_excel, or a path.")
    if hasattr(path, "write"):
        path.write(text)
    else:
        Path(path).expanduser().write_text(text.rstrip("\n") + "\n", encoding)
    return None
