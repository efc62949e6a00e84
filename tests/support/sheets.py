"""Tables saved in the ways that people save them, and what reading one gives."""

import csv
import io
import warnings

from openpyxl import Workbook

from jaxeon.errors import InputWarning


def workbook(path, **sheets):
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    book.save(path)
    return path


def save_somehow(rng, path, rows):
    """In a random encoding, delimiter, decimal mark and line end, or as a workbook."""
    rows = [list(row) for row in rows]
    delimiter, mark = rng.choice([",.", ";,", ";.", "\t.", "\t,", "|.", " .", " ,", ("xlsx", ".")])
    if rng.random() < 0.3:
        rows.insert(rng.randrange(len(rows) + 1), [])
    if rng.random() < 0.3:
        rows[:0] = [[rng.choice(["Backbone", "# spring survey"])], []]
    if delimiter == "xlsx":
        return workbook(path, Sheet1=rows)
    if delimiter != " " and rng.random() < 0.3:  # as a spreadsheet does
        rows = [row + [""] * (max(map(len, rows)) - len(row)) for row in rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, lineterminator=rng.choice(["\n", "\r\n", "\r"]))
    for row in rows:
        writer.writerow(str(c).replace(".", mark) if isinstance(c, float) else c for c in row)
    path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return path


def with_warnings(load, *args, **kwargs):
    """The result, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        result = load(*args, **kwargs)
    return result, "\n".join(str(w.message) for w in caught if w.category is InputWarning)


def weights(scenario):
    return {(a, b): weight for a, b, weight in scenario.traffic if weight}


def lengths(topology):
    return {(a, b): km for a, b, km in topology.to_dict()["links"]}
