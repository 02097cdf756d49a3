"""Lines of SITE.yaml, ready to be copied from a message."""

import yaml


def yaml_text(text: str) -> str:
    """`text` as one YAML scalar on one line, in quotes only if it needs them."""
    style = None if text.isprintable() else '"'
    dumped = yaml.safe_dump(
        [text], default_flow_style=True, default_style=style, allow_unicode=True, width=2**30
    )
    return dumped.strip()[1:-1]


def site_lines(*choices: str) -> str:
    """The end of an error message: the lines of SITE.yaml that settle it, one choice each."""
    indented = ("\n".join(f"  {line}" for line in choice.split("\n")) for choice in choices)
    return "Put this in SITE.yaml and pass it with --site:\n" + "\nor\n".join(indented)


def column_line(name: str, column: str) -> str:
    return f"columns:\n  {name}: {yaml_text(column)}"
