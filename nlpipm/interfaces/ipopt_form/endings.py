"""How a solve ended, in the words and numbers of Ipopt and of AMPL."""

from typing import NamedTuple

from nlpipm.result import Status


class Ending(NamedTuple):
    name: str
    code: int
    """Of Ipopt's `ApplicationReturnStatus`."""
    ampl_code: int
    """AMPL's `solve_result_num`: solved, infeasible, unbounded, limit and failure by hundreds."""

    @property
    def success(self) -> bool:
        return self.ampl_code < 100


ENDINGS = {
    Status.OPTIMAL: Ending("Solve_Succeeded", 0, 0),
    Status.ACCEPTABLE: Ending("Solved_To_Acceptable_Level", 1, 1),
    Status.INFEASIBLE: Ending("Infeasible_Problem_Detected", 2, 200),
    Status.UNBOUNDED: Ending("Diverging_Iterates", 4, 300),
    Status.STOPPED: Ending("User_Requested_Stop", 5, 403),
    Status.ITERATION_LIMIT: Ending("Maximum_Iterations_Exceeded", -1, 400),
    Status.TIME_LIMIT: Ending("Maximum_CpuTime_Exceeded", -4, 401),
    Status.NUMERICAL_FAILURE: Ending("Error_In_Step_Computation", -3, 502),
}
OUT_OF_WALL_TIME = Ending("Maximum_WallTime_Exceeded", -5, 402)
CROSSED_LIMITS = Ending("Invalid_Problem_Definition", -11, 201)
INVALID_NUMBER = Ending("Invalid_Number_Detected", -13, 550)
