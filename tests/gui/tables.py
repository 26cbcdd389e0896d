from types import SimpleNamespace


def shown(panel, rows=None):
    """The rows that Measure's table shows, with their cells named without their units."""
    answer = panel.table.answer
    entries = answer.table.entries()
    return [
        SimpleNamespace(**{column.quantity: cells[row] for column, cells in entries})
        for row in (answer.rows if rows is None else rows)
    ]
