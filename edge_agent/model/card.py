"""A model's manifest in words."""

from edge_agent.model.manifest import Manifest

_PRECISIONS = {
    "int8": "Integer arithmetic",
    "int8_weights": "int8 weights, float arithmetic",
    "float": "Float",
}


def layer_lines(manifest: Manifest) -> list[str]:
    layers = manifest.export.get("layers", {})
    lines = [
        f"{title}: {', '.join(names)}"
        for precision, title in _PRECISIONS.items()
        if (names := [name for name in layers if layers[name] == precision])
    ]
    if relaxed := manifest.export.get("relaxed_for_parity"):
        lines.append(f"Taken out of int8 to pass parity: {', '.join(relaxed)}")
    return lines
