from nlpipm.safeguards.filter import Filter, Merit


def point(infeasibility, objective):
    return Merit(infeasibility, objective, log_slacks=0.0)


def test_an_old_entry_bars_the_way_back_until_the_barrier_parameter_changes():
    judge = Filter(point(10, 0), ceiling=1e4)

    def accepts(current, trial):
        return judge.accepts(current, trial, slope=1.0, length=1.0)

    old, now, behind_old, shorter = point(1, 1), point(5, 0), point(2, 2), point(4, 0.5)
    assert accepts(old, now)
    assert not accepts(now, behind_old)
    assert accepts(now, shorter)
    assert not accepts(shorter, behind_old)
    judge.set_barrier(0.1)
    assert accepts(shorter, behind_old)
