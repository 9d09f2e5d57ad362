"""From fitted library entries to the chemicals that users are told of."""

from collections.abc import Iterable
from dataclasses import dataclass

from specsentry.identify.explain import Component
from specsentry.spectra.signatures import Signatures


@dataclass(frozen=True)
class Named:
    """`share` is of the pulse's power. A `benign` one never alarms."""

    name: str
    share: float
    sigma: float
    confidence: float
    similar: tuple[str, ...]
    synthetic: bool
    benign: bool


def name_components(
    signatures: Signatures, components: Iterable[Component], total_power: float
) -> list[Named]:
    """Largest first. Variants that share a name are added up."""
    by_name: dict[str, list[Component]] = {}
    for component in components:
        by_name.setdefault(signatures.names[component.entry], []).append(component)
    # After a dark is subtracted, a pulse's sum may fall short of its chemicals', or below zero.
    total_power = max(total_power, sum(c.power for parts in by_name.values() for c in parts))
    named = []
    for name, parts in by_name.items():
        entry = parts[0].entry
        group = [*signatures.group_of(entry).nonzero()[0].tolist(), *parts[0].rivals]
        similar = dict.fromkeys(signatures.names[j] for j in group)
        named.append(
            Named(
                name=name,
                share=sum(part.power for part in parts) / total_power,
                sigma=max(part.sigma for part in parts) / total_power,
                confidence=max(part.confidence for part in parts),
                similar=tuple(other for other in similar if other not in by_name),
                synthetic=bool(signatures.synthetic[entry]),
                benign=bool(signatures.benign[entry]),
            )
        )
    return sorted(named, key=lambda chemical: -chemical.share)
