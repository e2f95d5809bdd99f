"""A bar chart, as SVG."""

from xml.sax.saxutils import escape

LEFT, WIDTH, ROW, BAR = 170, 480, 38, 14
SERIES = [("Kea 3.0", "#9aa0a6"), ("Nestor", "#1a6fb5")]


def chart(bars):
    """Each of `bars` is a name, Kea's rate and Nestor's."""
    most, height = max(max(rates) for _, *rates in bars), 44 + ROW * len(bars)
    parts = [
        '<rect width="100%" height="100%" fill="white"/>',
        '<text x="10" y="21" font-weight="bold">Leases each second</text>',
    ]
    for place, (label, colour) in enumerate(SERIES):
        x = LEFT + 90 * place
        parts.append(f'<rect x="{x}" y="10" width="{BAR}" height="{BAR}" fill="{colour}"/>')
        parts.append(f'<text x="{x + 19}" y="21">{label}</text>')
    for number, (name, *rates) in enumerate(bars):
        top = 40 + ROW * number
        parts.append(f'<text x="{LEFT - 8}" y="{top + 19}" text-anchor="end">{escape(name)}</text>')
        for place, (rate, (_, colour)) in enumerate(zip(rates, SERIES, strict=True)):
            y, width = top + (BAR + 1) * place, max(1, round(WIDTH * rate / most))
            parts.append(f'<rect x="{LEFT}" y="{y}" width="{width}" height="{BAR}" fill="{colour}"/>')
            parts.append(f'<text x="{LEFT + width + 5}" y="{y + 11}">{rate:,.0f}</text>')
    size = f'width="{LEFT + WIDTH + 70}" height="{height}" font-family="sans-serif" font-size="12"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *parts, "</svg>\n"])
