"""Markdown tables, printed a row at a time, and the targets that were missed."""

missed: list[str] = []


def table(*heads: str) -> None:
    print(f"\n| {' | '.join(heads)} |\n|{' --- |' * len(heads)}", flush=True)


def row(*cells: str, target: str | None = None, met: bool = True) -> None:
    if not met:
        missed.append(cells[0])
    verdict = [f"{target}{'' if met else ', **missed**'}"] if target else []
    print(f"| {' | '.join([*cells, *verdict])} |", flush=True)
