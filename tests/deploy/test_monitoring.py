import asyncio
import json
import math
import re

import httpx

from controller.site.schema import HttpConfig
from controller.web.server import serving
from sim_chargers.replay.wire import on_the_bench, wired
from sim_chargers.scenarios.street import DEFROST_H, HOURS, street_night, street_site
from sim_chargers.world.world import World
from tests.deploy.programs import DEPLOY, Prometheus, read_yaml, run
from tests.end_to_end.processes import until
from tests.mosquitto import free_port

TOKEN = "a-token-for-prometheus"
NIGHT_H = 1.0
DASHBOARD = json.loads((DEPLOY / "grafana/feeder-limits.json").read_text())
(RULES,) = (group["rules"] for group in read_yaml("prometheus/rules.yml")["groups"])


def test_every_alert_fires_in_promtool():
    run("promtool", "check", "config", "--syntax-only", DEPLOY / "prometheus/prometheus.yml")
    run("promtool", "test", "rules", DEPLOY / "prometheus/rules_test.yml")
    checks = (c for test in read_yaml("prometheus/rules_test.yml")["tests"] for c in test["alert_rule_test"])
    assert {check["alertname"] for check in checks if check["exp_alerts"]} == {r["alert"] for r in RULES}


def test_the_rules_name_kinds_of_alert_that_the_controller_has():
    source = "".join(path.read_text() for path in (DEPLOY.parent / "controller").rglob("*.py"))
    kinds = "|".join(kind for rule in RULES for kind in re.findall(r'kind=~?"(.*?)"', rule["expr"]))
    assert [kind for kind in kinds.split("|") if f'"{kind}"' not in source] == []


def test_the_dashboard_uses_the_provisioned_data_source():
    (source,) = read_yaml("grafana/datasource.yml")["datasources"]
    users = [*DASHBOARD["panels"], *DASHBOARD["templating"]["list"]]
    assert {user["datasource"]["uid"] for user in users} == {source["uid"]}


async def test_prometheus_scrapes_the_demo_and_every_query_has_data(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    site = on_the_bench(street_site(NIGHT_H)).model_copy(
        update={"http": HttpConfig(listen=address, token=TOKEN)}
    )
    scenario, prices = street_night(site, NIGHT_H)
    with Prometheus(tmp_path, {"street": address}, TOKEN) as prometheus:

        def query(expression):
            return asyncio.to_thread(prometheus.query, expression)

        async with wired(World(scenario), site, prices) as wire, serving(wire.service):
            # The night stops where the houses alone overload the transformer, so that there are alerts.
            await wire.run(scenario.start_s + 3600 * NIGHT_H / HOURS * (DEFROST_H[1] - 0.05))
            await until(lambda: query("feederwise_alerts"))

            async with httpx.AsyncClient(
                headers={"Authorization": f"Bearer {TOKEN}"}, trust_env=False
            ) as http:
                metrics = (await http.get(f"http://{address}/metrics")).text
            run("promtool", "check", "metrics", input=metrics)
            for name in set(re.findall(r"feederwise_\w+", " ".join(rule["expr"] for rule in RULES))):
                assert await query(name), name
            await until(
                lambda: {r["health"] for r in prometheus.get("rules")["groups"][0]["rules"]} == {"ok"}
            )

            (variable,) = DASHBOARD["templating"]["list"]
            series, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
            assert [labels[label] for labels, _ in await query(series)] == ["street"]
            for target in (target for panel in DASHBOARD["panels"] for target in panel["targets"]):
                found = await query(target["expr"].replace("$site", "street"))
                assert found, target["expr"]
                for labels, value in found:
                    assert math.isfinite(value), target["expr"]
                    assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= set(labels)
