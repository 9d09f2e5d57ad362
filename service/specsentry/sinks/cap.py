"""Alarms as OASIS Common Alerting Protocol 1.2 messages."""

from urllib.parse import quote
from xml.etree.ElementTree import Element, SubElement, tostring

from specsentry.events.wording import chemical_name, printable, summary
from specsentry.wire.queries import EventDict

NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"


def cap_message(event: EventDict, first: EventDict) -> bytes:
    """`first` is the event that raised the alarm, which later messages refer to."""
    chemicals, cleared = event["chemicals"], event["type"] == "alarm.cleared"
    kinds = {"alarm.raised": "Alert", "alarm.acknowledged": "Ack"}
    sender, identifier, sent = _identity(event)
    alert = Element("alert", xmlns=NAMESPACE)
    _add(alert, identifier=identifier, sender=sender, sent=sent)
    # An alarm from the synthetic library must not set off a real response.
    _add(alert, status="Test" if any(chemical["synthetic"] for chemical in chemicals) else "Actual")
    _add(alert, msgType=kinds.get(event["type"], "Update"), source=event["sensor"])
    _add(alert, scope="Restricted", restriction="For the operators of this station")
    if event["seq"] != first["seq"]:
        _add(alert, references=",".join(_identity(first)))
    _add(alert, incidents=event["alarm_id"])

    info = SubElement(alert, "info")
    names = [chemical_name(chemical) for chemical in chemicals] + ["unknown chemical"] * event[
        "unknown"
    ]
    _add(info, category="CBRNE", event="Chemical detected")
    _add(info, responseType="AllClear" if cleared else "Assess")
    # A spectrum says what is there, not how dangerous it is.
    _add(info, urgency="Past" if cleared else "Immediate", severity="Unknown", certainty="Observed")
    headline = f"{', '.join(names)} {'no longer seen' if cleared else 'seen'} by {event['sensor']}"
    _add(info, senderName=event["station"], headline=headline, description=summary(event))
    for chemical in chemicals:
        _add(SubElement(info, "parameter"), valueName="chemical", value=chemical["name"])
    area = SubElement(info, "area")
    _add(area, areaDesc=f"At sensor {event['sensor']}")
    if event["position"]:
        _add(area, circle="{:.6f},{:.6f} 0".format(*event["position"]))
    message: bytes = tostring(alert, encoding="UTF-8", xml_declaration=True)
    return message


def _identity(event: EventDict) -> tuple[str, str, str]:
    """CAP allows no spaces, commas, < or & in these, and writes UTC as -00:00, in whole seconds."""
    sender = quote(event["station"], safe="@")
    return sender, f"{event['journal']}-{event['seq']}", event["time"][:19] + "-00:00"


def _add(parent: Element, **children: str) -> None:
    for tag, text in children.items():
        SubElement(parent, tag).text = printable(text)
