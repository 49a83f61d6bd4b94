"""The table that users display and write."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..._exceptions import InputError
from .._document import Table
from ..formats._csv import table_csv
from ..formats._excel import write_excel
from ..formats._html import table_html
from ..formats._latex import table_latex
from ..formats._markdown import table_markdown
from ..formats._text import table_text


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

    def __init__(self, sheet: Table) -> None:
        self._table = sheet

    def to_latex(self, path: Any = None) -> Any:
        """A tabular for the booktabs package; with a caption, a whole table.

        A table of more than 40 units is a longtable. A comment in the first line says
        if that package is needed, or fonts other than pdfLaTeX's default ones.
        """
        return _written(table_latex(self._table), path)

    def to_html(self, path: Any = None) -> Any:
        """A fragment of a page."""
        return html_written(table_html(self._table), path)

    def to_markdown(self, path: Any = None) -> Any:
        """A pipe table."""
        return _written(table_markdown(self._table), path)

    def to_csv(self, path: Any = None) -> Any:
        """Plain numbers, with their stars in the next column.

        A name that a spreadsheet would take for a formula gets a leading apostrophe.
        """
        # Without the byte-order mark, Excel would misread the Greek letters.
        return _written(table_csv(self._table), path, "utf-8-sig")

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
        write_excel(self._table, path, sheet_name)

    def __repr__(self) -> str:
        return table_text(self._table)

    def _repr_html_(self) -> str:
        return table_html(self._table)


def html_written(html: str, path: Any) -> str | None:
    """Return the HTML, or write it to a file together with its encoding."""
    if path is None:
        return html
    return _written('<meta charset="utf-8">\n' + html, path)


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
