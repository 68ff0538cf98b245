from magnetic_array_mapping.ros.mapper.schedule import QUICK, REST, Schedule


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


def test_a_quick_solve_starts_once_the_robot_stands_still():
    clock = Clock()
    schedule = Schedule(0, clock)
    schedule.note_frames(10)
    assert not schedule.is_settling_due(300)
    clock.now = REST
    schedule.note_frames(10)
    assert schedule.is_settling_due(300)
    schedule.note_settled()
    assert not schedule.is_settling_due(300)


def test_a_long_solve_waits_until_the_input_has_been_silent_for_as_long():
    clock = Clock()
    schedule = Schedule(0, clock)
    schedule.note_cost(300, 20 * QUICK)
    schedule.note_frames(10)
    clock.now = 100 * QUICK
    schedule.note_frames(10)
    clock.now += 19 * QUICK
    assert not schedule.is_settling_due(300)
    clock.now += QUICK
    assert schedule.is_settling_due(300)


def test_a_failing_solver_is_tried_ever_more_seldom():
    clock = Clock()
    schedule = Schedule(0, clock)
    schedule.note_frames(10)
    tries = []
    for clock.now in range(20):
        if schedule.is_solve_due():
            tries.append(clock.now)
            schedule.note_solve(has_failed=True)
    assert tries == [0, 1, 3, 7, 15]


def test_a_loaded_map_is_neither_solved_in_full_nor_saved_until_it_grows():
    clock = Clock()
    schedule = Schedule(10, clock)
    clock.now = 100.0
    assert not schedule.is_settling_due(300)
    assert not schedule.is_autosave_due(60.0)
    schedule.note_frames(11)
    clock.now = 200.0
    assert not schedule.is_autosave_due(0.0)
    assert schedule.is_autosave_due(60.0)
