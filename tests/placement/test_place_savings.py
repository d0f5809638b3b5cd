"""Plans whose savings can be worked out by hand."""

import pytest
from placer import LINE, ONE_FLOW, savings

# S - M - N, with X and Y behind N.
FORK = dict(topology="from,to\nS,M\nM,N\nN,X\nN,Y\n", demands="S,X,10\nS,Y,8\n")


def test_a_cache_saves_the_hops_from_the_source_times_the_hit_rate(place):
    plan = place.json("--caches", 1, "--candidates", "N", "--hit-rate", 0.5,
                      topology=LINE, demands=ONE_FLOW)
    assert (plan["total_byte_hops"], plan["saved_byte_hops"]) == (30, 10)


def test_greedy_swaps_out_a_first_choice_that_later_ones_shadow(place):
    plan = place.json("--caches", 2, **FORK)
    ranking = [(site["node"], site["saved_byte_hops"]) for site in plan["greedy_ranking"]]
    assert ranking == [("N", 36), ("X", 10)]
    assert savings(plan) == [("X", 30), ("Y", 24)]
    assert [site["cumulative_byte_hops"] for site in plan["sites"]] == [30, 54]
    assert (plan["bound"], plan["gap"], plan["optimal"]) == (54, 0, True)
    assert savings(place.json("--caches", 2, "--method", "exact", **FORK)) == savings(plan)
    assert "best set after swap search" in place.text("--caches", 2, **FORK)


def test_danzig_scores_the_hops_that_remain_and_is_valued_by_the_model(place):
    options = ["--caches", 1, "--method", "danzig"]
    assert savings(place.json(*options, **FORK)) == [("S", 0)]
    assert savings(place.json(*options, "--candidates", "core", **FORK)) == [("M", 18)]


def test_weights_choose_the_route_and_each_link_is_one_hop(place):
    plan = place.json("--caches", 1, topology="S,T,9\nS,M,2\nM,T,2\n", demands=ONE_FLOW)
    assert plan["total_byte_hops"] == 20


def test_equal_cost_paths_split_evenly_even_where_sums_round_apart(place):
    plan = place.json("--caches", 1, "--candidates", "M",
                      topology="S,T,0.3\nS,M,0.1\nM,T,0.2\n", demands=ONE_FLOW)
    assert (plan["total_byte_hops"], plan["saved_byte_hops"]) == (15, 5)


def test_link_costs_move_the_cache_but_not_the_route(place):
    files = dict(topology="from,to,cost\nS,X,1\nS,Y,5\n", demands="S,X,10\nS,Y,3\n")
    plan = place.json("--caches", 1, **files)
    assert savings(plan) == [("Y", 3)]
    assert (plan["total_byte_hops"], plan["total_cost"], plan["saved_cost"]) == (13, 25, 15)


def test_existing_caches_count_apart_from_new_ones(place):
    plan = place.json("--caches", 1, "--existing", "N", **FORK)
    assert (plan["existing"], plan["existing_saved_byte_hops"]) == (["N"], 36)
    assert savings(plan) == [("X", 10)]


@pytest.mark.parametrize("method", ["greedy", "exact"])
@pytest.mark.parametrize("budget, expected", [(0.5, []), (3, ["Y", "M"]), (5, ["Y", "N"]),
                                              (8, ["Y", "X"])])
def test_a_budget_buys_the_best_sites_that_it_can(place, method, budget, expected):
    plan = place.json("--budget", budget, "--site-cost", 2, "--method", method,
                      sites="node,cost\nN,4\nX,7\nY,1\n", **FORK)
    assert [site["node"] for site in plan["sites"]] == expected


def test_candidates_by_name_file_and_role(place):
    def chosen(*options, **files):
        return savings(place.json("--caches", 1, *options, **files, **FORK))[0][0]

    assert chosen("--candidates", "M", "y") == chosen("--candidates", "M,Y") == "Y"
    assert chosen(candidates="M\nY\n") == chosen(candidates="Node,Why\nM,Y\nY,cheap\n") == "Y"
    assert chosen("--candidates", "edge") == "X"
    assert chosen("--candidates", "core", sites="node,role\nM,Core\nN,access\n") == "M"


def test_no_cache_is_bought_that_saves_nothing(place):
    plan = place.json("--caches", 3, topology=LINE, demands=ONE_FLOW)
    assert savings(plan) == [("T", 30)]
    assert "no other candidate would save anything" in " ".join(plan["notes"])


def test_unreachable_and_local_demand_is_reported(place):
    files = dict(topology=LINE + "P,Q\n", demands=ONE_FLOW + "S,P,7\nT,T,2\n")
    plan = place.json("--caches", 1, **files)
    assert plan["unreachable"] == {
        "flows": 1, "bytes": 7, "largest": [{"source": "S", "destination": "P", "bytes": 7}]}
    assert (plan["total_byte_hops"], plan["demand"]["local_bytes"]) == (30, 2)
    assert "Unreachable: 7 B in 1 flow" in place.text("--caches", 1, **files)
    assert "Unreachable" in place.call("--caches", 1, "--csv", **files).stderr


def test_gravity_is_assumed_without_demand_and_says_so(place):
    # Neighbours 1, 2 and 1: four flows of 2 parts over one link, and two of 1 part over two.
    options = ["--caches", 1, "--traffic", 1000]
    plan = place.json(*options, topology="S,M\nM,T\n")
    assert (plan["total_byte_hops"], plan["demand"]["source"]) == (1200, "gravity")
    assert "gravity model" in place.text(*options, topology="S,M\nM,T\n")
    plan = place.json(*options, topology="S,M\nM,T\n", sites="node,population\nS,5\nT,9\n")
    assert plan["total_byte_hops"] == 2000


def test_payback(place):
    # 30 TB-hops in 15 days, at 2 each, is 120 a month.
    options = ["--caches", 1, "--period", "15d", "--price-per-tb", 2, "--site-cost", 500]
    files = dict(topology=LINE, demands="S,T,10TB\n")
    assert place.json(*options, "--running-cost", 20, **files)["payback"] == {
        "investment": 500, "monthly_saving": 100, "months": 5}
    assert "never" in place.text(*options, "--running-cost", 121, **files)


def test_exact_stops_at_its_time_limit_with_a_gap(place):
    grid = "".join(f"{x}-{y},{x + 1}-{y}\n{y}-{x},{y}-{x + 1}\n"
                   for x in range(13) for y in range(14))
    options = ["--caches", 12, "--method", "exact", "--time-limit", "300ms"]
    plan = place.json(*options, topology=grid)
    assert not plan["optimal"] and len(plan["sites"]) == 12
    assert plan["gap"] == pytest.approx(1 - plan["saved_cost"] / plan["bound"])


def replay(place, requests, *options):
    """Replays (client, file) pairs, of 1,000 bytes each, over FORK."""
    clients = {"X": "10.0.0.1", "Y": "10.0.1.1"}
    log = "time,id,size,client\n" + "".join(
        f"{time},{name},1000,{clients[client]}\n" for time, (client, name) in enumerate(requests))
    plan = place.json("--origin", "S", "--policy", "lru", "--warm-up", 0, *options, log=log,
                      topology=FORK["topology"], prefixes="10.0.0.0/24,X\n10.0.1.0/24,Y\n")
    return plan["replay"]


def test_a_cache_nearer_the_clients_shadows_one_further_up(place):
    played = replay(place, [("X", "f"), ("X", "f"), ("Y", "f"), ("Y", "f")],
                    "--caches", 2, "--candidates", "N,X", "--capacity", "1MB")
    sites = {site["node"]: (site["bytes"], site["saved_byte_hops"]) for site in played["sites"]}
    assert sites == {"X": (2000, 3000), "N": (3000, 4000)}
    assert (played["total_byte_hops"], played["saved_byte_hops"]) == (12000, 7000)
    assert played["edges_same_size_share"] == 0.5


def test_a_limit_on_requests_cuts_every_log_at_the_same_moment(place):
    for name, client in ("x", "10.0.0.1"), ("y", "10.0.1.1"):
        (place.folder / name).write_text(
            "time,id,size,client\n" + "".join(f"{time},f,1000,{client}\n" for time in range(10)))
    plan = place.json("--caches", 2, "--candidates", "X,Y", "--capacity", "1MB", "--warm-up", 0,
                      "--requests", 6, "--origin", "S", "--log", "x", "y",
                      topology=FORK["topology"], prefixes="10.0.0.0/24,X\n10.0.1.0/24,Y\n")
    assert [site["bytes"] for site in plan["replay"]["sites"]] == [3000, 3000]
    assert "Only the first 6 requests" in " ".join(plan["notes"])


@pytest.mark.parametrize("capacity, share", [(2000, 0), (3000, 0.75)])
def test_savings_follow_the_size_of_the_cache(place, capacity, share):
    played = replay(place, [("X", name) for name in "fgh" * 4], "--caches", 1,
                    "--capacity", capacity)
    assert played["saved_share"] == share


def test_disk_goes_to_the_site_that_needs_it(place):
    # X cycles through 12 files, and Y asks for one.
    requests = [request for i in range(120) for request in [("X", i % 12), ("Y", "only")]]
    played = replay(place, requests, "--caches", 2, "--disk", 16000)
    sizes = {site["node"]: site["capacity_bytes"] for site in played["sites"]}
    assert sum(sizes.values()) == 16000 and sizes["X"] >= 12000
    assert played["even_split_share"] == pytest.approx(119 / 240)
    assert played["saved_share"] == pytest.approx(227 / 240)


def test_a_replay_in_which_all_hits_agrees_with_the_model(place):
    trace = "time,id,size\n" + "".join(f"{i},{i % 5},1000\n" for i in range(20000))
    plan = place.json("--caches", 1, "--candidates", "M", "--capacity", "1MB", trace=trace,
                      topology="S,M\nS,N\nM,T\nN,T\nM,U\n", demands="S,T,60\nS,U,10\nS,N,30\n")
    assert (plan["saved_byte_hops"], plan["total_byte_hops"]) == (40, 170)
    assert plan["replay"]["saved_share"] == pytest.approx(40 / 170, abs=0.01)


def test_a_warm_up_that_cannot_fill_the_caches_is_pointed_out(place):
    def warned(capacity):
        return "too short" in place.text("--caches", 1, "--capacity", capacity, "--requests", 400,
                                         **FORK)

    assert warned("1TB") and not warned("1GB")


def test_a_generated_workload_follows_its_seed(place):
    def played(seed):
        return place.json("--caches", 2, "--disk", "100GB", "--requests", 3000, "--seed", seed,
                          **FORK)["replay"]

    assert played(1) == played(1) != played(2)
