"""The money in a column as docs/amounts.md words it, a row at a time. It shares no code with the package.

A habit is a dictionary with any of `kind`, `lag`, `sign` and `restarts`.
"""

from math import nan

OPPOSITE = {"receipt": "drawings", "drawings": "receipt"}


def at_most(value, limit):
    return value <= limit + 1e-9 * abs(limit)


def balance(rows, t):
    return nan if not 0 <= t < len(rows) or rows[t]["balance"] is None else rows[t]["balance"]


def within_history(rows, t, own):
    return t if 0 <= t < len(rows) else own


def flow(rows, name, habits, t):
    """As the column has it: with its sign, and on its own row."""
    habit, value = habits[name], rows[t].get(name) or 0
    if habit.get("kind", "monthly") == "monthly" or not value:
        return value
    if habit["kind"] == "to-date":

        def has_restarted_since(row):
            months = range(int(row["month"]) + 1, int(rows[t]["month"]) + 1)
            return any(month % 12 + 1 in habit.get("restarts", ()) for month in months)

        earlier = [
            row[name] for row in rows[:t] if row.get(name) is not None and not has_restarted_since(row)
        ]
        so_far = [0, *filter(None, earlier)][-1]
        begins_again = earlier[-1:] == [0] and abs(value) < abs(so_far)
        return 0 if t == 0 else value if begins_again else value - so_far
    known = [row[name] for row in rows[:t] if row.get(name) is not None]
    is_new = value != [0, *known][-1]
    return value if is_new or is_borne_out(rows, name, habits, t) else 0


def money(rows, name, habits, t):
    """Above zero, and on the row whose balance it moved."""
    if name not in habits:
        return 0
    source = within_history(rows, t + habits[name].get("lag", 0), t)
    return flow(rows, name, habits, source) * habits[name].get("sign", 1)


def is_borne_out(rows, name, habits, t):
    def moved(s):
        rise = balance(rows, s) - balance(rows, s - 1)
        others = {other: habit for other, habit in habits.items() if other != name}
        offset = money(rows, OPPOSITE[name], others, s) if s >= 0 else nan
        return (rise if name == "drawings" else -rise) + offset

    size, s = abs(rows[t][name]), within_history(rows, t - habits[name].get("lag", 0), t)
    room = moved(s) + (0 if name == "drawings" else max(balance(rows, s), 0))
    margin = 1.2 if moved(s - 1) > 0 else 1.05
    return moved(s) > 0 and at_most(moved(s), size * margin) and at_most(size, room * margin)
