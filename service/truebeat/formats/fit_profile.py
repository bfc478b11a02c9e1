"""The numbers of the FIT messages and fields that a repair can change.

They are those of Garmin's profile 21.218. fitdecode's copy is older, and lacks the splits' figures.
"""

SESSION, LAP, RECORD, HR, SEGMENT_LAP, TIME_IN_ZONE = 18, 19, 20, 132, 142, 216
SPLIT, SPLIT_SUMMARY, FIELD_DESCRIPTION, DEVELOPER_DATA_ID = 312, 313, 206, 207
STRING, BYTE, UINT8, UINT16, UINT32 = 0x07, 0x0D, 0x02, 0x84, 0x86  # base types

SUMMARIES = (SESSION, LAP, SEGMENT_LAP, SPLIT, SPLIT_SUMMARY, TIME_IN_ZONE)
_IN_SUMMARIES = {  # a field's number in each of those
    "avg_heart_rate": (16, 15, 15, 15, 10, None),
    "max_heart_rate": (17, 16, 16, 16, 11, None),
    "min_heart_rate": (64, 63, 55, 124, 87, None),
    "time_in_hr_zone": (65, 57, 49, None, None, 2),
    "avg_power": (20, 19, 19, 40, 25, None),
    "max_power": (21, 20, 20, 41, 26, None),
    "max_power_position": (121, 107, 80, 52, 37, None),
    "normalized_power": (34, 33, 30, 42, 27, None),
    "total_work": (48, 41, 33, None, None, None),
    "training_stress_score": (35, None, None, None, None, None),
    "intensity_factor": (36, None, None, None, None, None),
    "time_in_power_zone": (68, 60, 52, None, None, 5),
}

# Field numbers by message and name. Repaired copies hold these names, so none may change.
FIELDS: dict[int, dict[str, int]] = {
    RECORD: {
        "heart_rate": 3,
        "power": 7,
        "compressed_accumulated_power": 28,
        "accumulated_power": 29,
    },
    HR: {"filtered_bpm": 6},
    **{
        message: {name: number for name, row in _IN_SUMMARIES.items() if (number := row[column])}
        for column, message in enumerate(SUMMARIES)
    },
}
