"""Garmin's FIT format: which of a file's messages are read, on the way to its recordings."""

from fitdecode.profile import MESSAGE_TYPES

from truebeat.formats.fit_activity import Activity, Message, holds_no_activity
from truebeat.formats.fit_beats import BEAT_FIELDS
from truebeat.formats.fit_fields import values
from truebeat.formats.fit_frames import Data, Definition, frames
from truebeat.formats.fit_frames import is_fit as is_fit
from truebeat.formats.fit_records import DESCRIPTION_FIELDS, Records
from truebeat.formats.recording import Recording

_FILE_ID, RECORD, _HR, _FIELD_DESCRIPTION = 0, 20, 132, 206  # message numbers
_USED = {  # field numbers
    _FILE_ID: {0},
    12: {0, 1},  # sport
    18: {2, 5, 6, 16, 20},  # session
    23: {0, 1, 3, 21, 25, 27},  # device_info
    _HR: BEAT_FIELDS,
    162: {1, 253},  # timestamp_correlation
    _FIELD_DESCRIPTION: DESCRIPTION_FIELDS,
}


def read(data: bytes, warnings: list[str]) -> list[Recording]:
    return activity(data, warnings).recordings()


def activity(data: bytes, warnings: list[str]) -> Activity:
    alone = int.from_bytes(data[4:8], "little") + data[0] + 2 >= len(data)  # not chained
    records, messages = Records(), []
    for frame in frames(data, warnings):
        if isinstance(frame, Data):
            number = frame.definition.number
            if number == RECORD:
                records.add(frame)
            elif number in _USED:
                fields = values(data, frame, _USED[number], raw=number == _HR)
                messages.append(Message(MESSAGE_TYPES[number].name, fields, len(records)))
                if number == _FIELD_DESCRIPTION:
                    records.describe(fields)
                # An export holds thousands of files of steps and sleep, so they are left at once.
                elif number == _FILE_ID and alone and holds_no_activity(fields):
                    break
        elif not isinstance(frame, Definition):  # the next file of the chain
            records.forget_descriptions()
        elif frame.number == RECORD:
            records.define(frame)
    return Activity(records.columns(data), messages, warnings)
