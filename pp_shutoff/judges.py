"""Which power flow has the last word on a net."""

from pp_shutoff.net.checks import require_net
from pp_shutoff.net.judge import NetJudge
from pp_shutoff.net.runpp.judge import Runpp
from pp_shutoff.net.tables import Net
from pp_shutoff.opendss.judge import LostFeeder, OpenDSS

JUDGES: tuple[type[NetJudge], ...] = (
    OpenDSS,
    LostFeeder,
    Runpp,
)  # the first to claim a net gets it


def judge_for(net: Net) -> type[NetJudge]:
    require_net(net)
    return next(judge for judge in JUDGES if judge.claims(net))
