from nlpipm.safeguards.filter import MOST_RESETS, Filter, Merit


def point(infeasibility, objective):
    return Merit(infeasibility, objective, log_slacks=0.0)


def test_an_old_entry_walls_in_one_step_only_and_not_for_ever():
    judge = Filter(point(10, 0), ceiling=1e4)

    def accepts(current, trial):
        return judge.accepts(current, trial, slope=1.0, length=1.0)

    passes_later = []
    for _ in range(MOST_RESETS + 1):
        judge.clear()
        old, now, behind_old, shorter = point(1, 1), point(5, 0), point(2, 2), point(4, 0.5)
        assert accepts(old, now)
        assert not accepts(now, behind_old)
        assert accepts(now, shorter)
        passes_later.append(accepts(shorter, behind_old))
    assert passes_later == [True] * MOST_RESETS + [False]
