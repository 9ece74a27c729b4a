import subprocess
from typing import get_args

import pytest
import yaml

from sellthrough.monitoring.stats import StuckCause
from tests.support.rig import ROOT

FOLDER = ROOT / "monitoring/prometheus"
RULES = {rule["alert"]: rule for rule in yaml.safe_load((FOLDER / "alerts.yml").read_text())["groups"][0]["rules"]}


def sale(sold, progress, is_open=1):
    figures = {"stock_sold": sold, "stock_remaining": 100 - sold, "sale_progress_ratio": progress, "sale_open": is_open}
    return {f'sellthrough_{name}{{product="hat"}}': f"{value}+0x5" for name, value in figures.items()}


def requests(code, values):
    return {f'sellthrough_gateway_requests_total{{route="/v1/offers",code="{code}"}}': values}


GATEWAY, READY = 'up{job="sellthrough-gateway"}', "sellthrough_gateway_ready"
UNANSWERED = "sellthrough_gateway_unanswered_total"
UP, LAG = 'up{job="sellthrough"}', 'sellthrough_consumer_lag{partition="0"}'
FIRST, SECOND = (f'sellthrough_dead_letters_total{{partition="0",instance="{name}"}}' for name in "ab")
DELAY, FUTURE = 'sellthrough_hold_delay_seconds{partition="0"}', "sellthrough_future_timestamps_total"
OFFSET = 'sellthrough_clock_offset_seconds{clock="system"}'
STALE = 'sellthrough_offers_total{product="hat",status="stale"}'
FAILED = 'sellthrough_failed_policies{partition="0"}'
STUCK_ALERTS = {
    "kafka": "SellthroughServerUnreachable",
    "redis": "SellthroughServerUnreachable",
    "joining": "SellthroughPartitionsStuck",
    "recovering": "SellthroughPartitionsStuck",
    "not_moving": "SellthroughPartitionsStuck",
    "redis_full": "SellthroughRedisFull",
    "open_transaction": "SellthroughOpenTransaction",
    "no_owner": "SellthroughPartitionsWithoutOwner",
    "partitions": "SellthroughUnequalPartitions",
    "schema_registry": "SellthroughSchemaRegistry",
    "state_ahead": "SellthroughStateAhead",
}
# By alert: its labels, the series on which it fires, and those on which it stays quiet. One value a minute.
CASES = {
    "SellthroughWorkerDown": ({"job": "sellthrough"}, [{UP: "1 1 0 0 0 0"}, {"other": "1+0x5"}], [{UP: "1 0 1 1 1 1"}]),
    "SellthroughWorkerStalled": ({}, [{"sellthrough_ready": "1 1 0 0 0 0"}], [{"sellthrough_ready": "1 1 1 1 1 0"}]),
    "SellthroughHoldsLate": ({}, [{DELAY: "1 1 30 90 150 210"}], [{DELAY: "1 1 1 1 70 1"}]),
    "SellthroughClockWrong": ({"clock": "system"}, [{OFFSET: "0 0 0 -60 -60 -60"}], [{OFFSET: "0 1 1 1 1 7200"}]),
    "SellthroughProducerClockAhead": ({}, [{FUTURE: "0 0 0 4 4 4"}], [{FUTURE: "4+0x5"}]),
    "SellthroughStaleArrivals": ({}, [{STALE: "0+9x5"}], [{STALE: "0 0 0 0 500 500"}]),
    "SellthroughLag": ({"partition": "0"}, [{LAG: "20000+0x5"}], [{LAG: "0 0 0 0 50000 20"}]),
    "SellthroughDeadLetters": (
        {"partition": "0"},
        [{FIRST: "0 0 0 1 1 1"}],
        [{FIRST: "7 7 7 stale _ _", SECOND: "_ _ _ 7 7 7"}],  # old ones move to another worker
    ),
    "SellthroughPolicyFailed": ({"partition": "0"}, [{FAILED: "0 0 0 0 0 1"}], [{FAILED: "0 1 1 1 0 0"}]),
    "SellthroughSellingOutEarly": ({"product": "hat"}, [sale(70, 0.2)], [sale(70, 0.6), sale(70, 0.2, is_open=0)]),
    "SellthroughGatewayDown": ({"job": "sellthrough-gateway"}, [{GATEWAY: "1 1 0 0 0 0"}], [{GATEWAY: "1 0 1 1 1 1"}]),
    "SellthroughGatewaysGone": ({}, [{GATEWAY: "1 1 stale _ _ _"}], [{GATEWAY: "1+0x5"}, {UP: "1+0x5"}]),
    "SellthroughGatewayNotReady": ({}, [{READY: "1 1 0 0 0 0"}], [{READY: "0 1 1 1 1 1"}]),
    "SellthroughGatewayUnanswered": (
        {},
        [requests(200, "0+1000x5") | {UNANSWERED: "0+50x5"}],
        [requests(200, "0+1000x5") | {UNANSWERED: values} for values in ("0+5x5", "0 0 0 0 500 500")],
    ),
    "SellthroughGatewayFull": ({}, [requests(429, "0+9x5")], [requests(429, "0 0 0 0 500 500")]),
    "SellthroughGatewayErrors": ({"code": "401"}, [requests(401, "0+9x5")], [requests(422, "0+9x5")]),
    "SellthroughStockLeftNearEnd": ({"product": "hat"}, [sale(40, 0.9)], [sale(40, 0.5), sale(90, 0.9)]),
}


def test_the_configuration_is_sound():
    subprocess.run(["promtool", "check", "config", FOLDER / "prometheus.yml"], check=True)


@pytest.mark.parametrize("fires", [True, False], ids=["fires", "stays quiet"])
@pytest.mark.parametrize("cause", get_args(StuckCause))
def test_every_way_of_being_stuck_has_its_alert(tmp_path, cause, fires):
    series = f'sellthrough_stuck{{cause="{cause}"}}'
    case = {"cause": cause}, [{series: "0 0 0 1 1 1"}], [{series: "0 1 0 0 0 0"}]
    check_alert(tmp_path, STUCK_ALERTS[cause], case, fires)


@pytest.mark.parametrize("fires", [True, False], ids=["fires", "stays quiet"])
@pytest.mark.parametrize("alert", [alert for alert in RULES if alert not in STUCK_ALERTS.values()])
def test_alert(tmp_path, alert, fires):
    check_alert(tmp_path, alert, CASES[alert], fires)


def check_alert(tmp_path, alert, case, fires):
    (labels, firing, quiet), rule = case, RULES[alert]
    assert rule["annotations"]["action"]
    expected = [{"exp_labels": labels | rule["labels"], "exp_annotations": rule["annotations"]}] if fires else []
    tests = [
        {
            "interval": "1m",
            "input_series": [{"series": name, "values": values} for name, values in series.items()],
            "alert_rule_test": [{"eval_time": "5m", "alertname": alert, "exp_alerts": expected}],
        }
        for series in (firing if fires else quiet)
    ]
    (tmp_path / "tests.yml").write_text(yaml.dump({"rule_files": [str(FOLDER / "alerts.yml")], "tests": tests}))
    subprocess.run(["promtool", "test", "rules", tmp_path / "tests.yml"], check=True)
