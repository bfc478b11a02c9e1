"""Cases that the shipped model gets wrong. One that comes right fails, until it is removed."""

_MUDDLED = "rider 13's first recordings are runs with a watch's watts, so they are poorly known"
_FIXED_GEAR = "a minute of rider 03's pulse is repaired, on one ride of nine"
_LEARNED_LATER = "a newcomer's first ride at 90 bpm is noted, and so is not learned at once"

MISSED = {
    "test_zero_power_in_a_hard_effort_is_an_imputed_dropout[rider2-12]": (
        "live, too few of these seconds are flagged"
    ),
    "test_what_is_no_fault_raises_no_alarm[real-fixed_gear-live]": _FIXED_GEAR,
    "test_what_is_no_fault_raises_no_alarm[real-fixed_gear-final]": _FIXED_GEAR,
    "test_a_brief_fault_of_the_meter_is_repaired_and_the_pulse_left_alone"
    "[real-one_side-0.5-one_side-_no_pulse]": "with no pulse, 49% of the seconds are found",
    "test_a_zero_that_drifts_by_50_watts_is_mostly_told_of[simulated]": "one ride of three",
    "test_a_zero_that_drifts_by_50_watts_is_mostly_told_of[real]": "three rides of nine",
    "test_the_same_ride_at_half_power_gets_the_verdict_power[rider13]": _MUDDLED,
    "test_both_sensors_faults_are_found_in_one_ride[rider13]": _MUDDLED,
    "test_a_beta_blockers_ride_is_noted_and_unchanged[rider13]": _MUDDLED,
    "test_without_names_switching_is_blamed_only_until_it_is_a_pattern[1.5]": (
        "the fourteenth ride gets an episode"
    ),
    "test_a_kind_sets_the_prior": (
        "a low that creeps in is not flagged for longer on an optical sensor than on a strap"
    ),
    "test_what_a_failing_sensor_taught_is_unlearned_in_one_ride[before1-after1-90]": _LEARNED_LATER,
    "test_what_a_failing_sensor_taught_is_unlearned_in_one_ride[before2-after2-90]": _LEARNED_LATER,
}
