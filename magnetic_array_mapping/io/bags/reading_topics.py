"""Chooses the topics of the readings: those of the settings, else the only one that fits."""

from __future__ import annotations

from collections.abc import Iterable

from ...errors import MappingError
from ...settings import InputSettings
from ...survey.grouping import natural_key
from ..messages import standard as messages
from ..messages.array_cloud import is_array_cloud
from .decoders import ENCODINGS, can_decode, check_encoding, nested_field_paths
from .recording import Recording
from .storage import Topic

_DEFAULT_TOPIC = "mag_array"
_TYPES = (*messages.READING_TYPES, messages.VECTOR_TYPE)


def names_of(topics: Iterable[Topic]) -> list[str]:
    return sorted({topic.name for topic in topics}, key=natural_key)


def listing(topics: Iterable[Topic]) -> str:
    kinds = {topic.name: topic.type_name.rpartition("/")[2] for topic in topics}
    return ", ".join(f"{name} ({kinds[name]})" for name in sorted(kinds, key=natural_key)) or "none"


def matching(recording: Recording, name: str) -> list[Topic]:
    """The topic of that name, or the only one that has it inside a namespace."""
    topics = recording.topics()
    if exact := [topic for topic in topics if topic.name.lstrip("/") == name.lstrip("/")]:
        return exact
    inside = [topic for topic in topics if topic.name.endswith(f"/{name}")]
    return inside if len(names_of(inside)) == 1 else []


def named_topic(recording: Recording, setting: str, name: str, fitting: list[Topic]) -> list[Topic]:
    if topics := matching(recording, name):
        return topics
    raise MappingError(
        f"{recording.name} has no messages on {name} ({setting}). "
        f"Topics that fit: {listing(fitting)}."
    )


def choose_reading_topics(recording: Recording, inputs: InputSettings) -> dict[Topic, str]:
    """Each topic, with the name by which the settings know it."""
    if inputs.topics:
        chosen = {topic: name for name in inputs.topics for topic in matching(recording, name)}
        if not chosen:
            raise MappingError(
                f"{recording.name} has none of input.topics. Topics that fit: "
                f"{listing(_fitting(recording, inputs))}."
            )
        return chosen
    if inputs.topic:
        topics = matching(recording, inputs.topic) or named_topic(
            recording, "input.topic", inputs.topic, _fitting(recording, inputs)
        )
    else:
        topics = _only_fitting(recording, inputs)
    for topic in topics:
        check_encoding(topic)
        if not inputs.field and topic.type_name not in _TYPES:
            raise MappingError(
                f"{topic.name} carries {topic.type_name}, which is not a type of readings. "
                f"{_nested_advice([topic]) or 'Set input.field to the readings inside it.'}"
            )
    return {topic: topic.name for topic in topics}


def _only_fitting(recording: Recording, inputs: InputSettings) -> list[Topic]:
    fitting = _fitting(recording, inputs)
    default = [topic for topic in matching(recording, _DEFAULT_TOPIC) if topic in fitting]
    # Any vector or array of floats may be meant for something else, so these come last.
    vectors = [
        t for t in fitting if t.type_name == messages.VECTOR_TYPE and "mag" in t.name.lower()
    ]
    arrays = [t for t in fitting if t.type_name in messages.MULTI_ARRAY_TYPES]
    others = [t for t in fitting if t.type_name != messages.VECTOR_TYPE and t not in arrays]
    topics = default or others or vectors or (fitting if inputs.field else arrays)
    if len(names_of(topics)) == 1:
        return topics
    if topics:
        advice = "Choose one with --set input.topic=NAME"
        fields = names_of(topic for topic in topics if topic.type_name in messages.SENSOR_TYPES)
        if len(fields) > 1:
            advice += f", or if each is one sensor, --set 'input.topics=[{', '.join(fields)}]'"
        raise MappingError(
            f"{recording.name} has several topics of readings: {listing(fitting)}. {advice}."
        )
    if not any(topic.encoding in ENCODINGS for topic in recording.topics()):
        check_encoding(recording.topics()[0])
    wanted = "PointCloud2 with bx by bz, MagneticField, or Float32/64MultiArray"
    if inputs.field:
        wanted = f"with a MagneticField at {inputs.field}"
    advice = _nested_advice(recording.topics()) or f"It has: {listing(recording.topics())}."
    if fitting:
        advice += f" If {fitting[0].name} holds them, use --set input.topic={fitting[0].name}."
    raise MappingError(f"{recording.name} has no topic of readings ({wanted}). {advice}")


def _fitting(recording: Recording, inputs: InputSettings) -> list[Topic]:
    def has_field(message: object) -> bool:
        try:
            return bool(messages.decode_nested_fields(message, inputs.field or ""))
        except MappingError:
            return False

    def fits(topic: Topic) -> bool:
        if inputs.field:
            return can_decode(topic) and any(map(has_field, recording.first_messages(topic, 1)))
        if topic.type_name == messages.CLOUD_TYPE:
            return can_decode(topic) and any(map(is_array_cloud, recording.first_messages(topic)))
        return True

    return list(filter(fits, recording.topics(None if inputs.field else _TYPES)))


def _nested_advice(topics: list[Topic]) -> str:
    options = [
        f"--set input.topic={topic.name} --set input.field={path}"
        for topic in topics
        for path in nested_field_paths(topic)
    ]
    return f"For a MagneticField inside a message, use {', or '.join(options)}." if options else ""
