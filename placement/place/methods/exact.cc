// The program has a binary x(v) for each undecided site. Toward each destination, the chance y(v)
// that a byte at v meets a cache is at most 1, and at most x(v) plus the mean of y over v's next
// hops. That is exact wherever x is whole, with no variable for a path or for a source.
#include "placement/place/methods/exact.h"

#include <algorithm>
#include <map>

#include "placement/place/methods/milp.h"

namespace tiercache::place {
namespace {

constexpr size_t kMaxRows = 2'000'000;
// What all traffic is worth to the solver, whose tolerances are absolute.
constexpr double kScale = 1e7;

// The same problem without the choices that cannot beat the start: a site that no better set holds
// is no candidate, and one that every better set holds counts as existing.
Problem narrowed(const Problem& problem, const Searched& start) {
  const double needed = start.best.saved - start.bound.line.value - 1e-9 * problem.savings.total();
  const double funds = problem.left_after({});
  std::vector<double> gains = start.bound.line.gains;
  Problem rest{problem.savings, problem.existing, {}, problem.prices, funds};
  for (const NodeId site : problem.candidates) {
    const double price = problem.prices[site];
    const double gain = std::exchange(gains[site], 0);
    if (most_for(problem, gains, funds) < needed) {
      rest.existing.push_back(site);
      rest.budget -= price;
    } else if (price <= funds && gain + most_for(problem, gains, funds - price) >= needed) {
      rest.candidates.push_back(site);
    }
    gains[site] = gain;
  }
  rest.budget = std::max(rest.budget, 0.0);
  return rest;
}

class Formulation {
 public:
  explicit Formulation(const Problem& problem)
      : problem_(problem),
        open_(cacheless(problem.existing, problem.savings.node_count())),
        binary_of_(open_.size(), kNone) {
    Milp::Row budget{{}, 1};
    for (const NodeId site : problem.candidates) {
      binary_of_[site] = static_cast<int>(milp.binaries++);
      budget.terms.emplace_back(binary_of_[site], problem.prices[site] / problem.left_after({}));
    }
    milp.objective.resize(milp.binaries);
    milp.rows.push_back(std::move(budget));
  }

  void add(const Funnel& funnel) {
    std::vector<Milp::Terms> cover(open_.size());
    cover[funnel.destination] = cover_at(funnel.destination, {});
    std::map<int, double> onward;
    for (size_t i = 0; i < funnel.hops.size(); ++i) {
      const Hop& hop = funnel.hops[i];
      const double value = problem_.savings.value(hop) / problem_.savings.total() * kScale;
      for (const auto& [variable, coefficient] : cover[hop.to]) {
        (variable == kNone ? constant : milp.objective[variable]) += value * coefficient;
        onward[variable] += hop.share * coefficient;
      }
      if (i + 1 == funnel.hops.size() || funnel.hops[i + 1].from != hop.from) {
        cover[hop.from] = cover_at(hop.from, {onward.begin(), onward.end()});
        onward.clear();
      }
    }
  }

  Milp milp;
  double constant = 0;  // of the objective

 private:
  static constexpr int kNone = -1;  // as a variable, the number 1

  // y(node), given the mean of y over its next hops. Destinations behind the same sites get the
  // same sums, and share their variables.
  Milp::Terms cover_at(NodeId node, Milp::Terms sum) {
    constexpr size_t kLongestSum = 4;
    const bool covered = !sum.empty() && sum[0].first == kNone && sum[0].second > 1 - 1e-12;
    if (open_[node] == 0 || covered) return {{kNone, 1}};
    const bool candidate = binary_of_[node] != kNone;
    if (candidate) sum.emplace_back(binary_of_[node], 1);
    if (sum.size() <= (candidate ? 1 : kLongestSum)) return sum;

    std::sort(sum.begin(), sum.end());
    const auto [known, is_new] = variables_.try_emplace(sum, milp.objective.size());
    if (is_new) {
      milp.objective.push_back(0);
      Milp::Row& row = milp.rows.emplace_back(Milp::Row{{{known->second, 1}}, 0});
      for (const auto& [variable, coefficient] : sum) {
        if (variable == kNone) {
          row.at_most = coefficient;
        } else {
          row.terms.emplace_back(variable, -coefficient);
        }
      }
    }
    return {{known->second, 1}};
  }

  const Problem& problem_;
  std::vector<double> open_;
  std::vector<int> binary_of_;
  std::map<Milp::Terms, int> variables_;
};

}  // namespace

Result<Solved> solve_exactly(const Problem& problem, const Searched& start, Millis limit) {
  const auto deadline = std::chrono::steady_clock::now() + limit;
  const auto time_left = [&] {
    return std::chrono::duration_cast<Millis>(deadline - std::chrono::steady_clock::now());
  };
  Solved solved{start.best, start.bound.saved, Solved::End::kTimeLimit};
  const double total = problem.savings.total();
  if (start.bound.saved <= start.best.saved + 1e-9 * total)
    return Solved{start.best, start.best.saved};
  const Problem rest = narrowed(problem, start);
  // With nothing left to decide, the start is the only set that is as good as the start.
  if (rest.candidates.empty() || rest.budget == 0) {
    return Solved{start.best, start.best.saved};
  }

  Formulation formulation(rest);
  for (const Funnel& funnel : problem.savings.routes().funnels) {
    formulation.add(funnel);
    if (formulation.milp.rows.size() > kMaxRows) solved.end = Solved::End::kTooLarge;
    if (solved.end == Solved::End::kTooLarge || time_left() <= Millis(0)) return solved;
  }
  formulation.milp.floor = start.best.saved / total * kScale - formulation.constant - 1;
  const auto result = solve(formulation.milp, time_left());
  if (!result) return result.error();

  Sites sites(rest.existing.begin() + std::ssize(problem.existing), rest.existing.end());
  for (const size_t binary : result->ones) sites.push_back(rest.candidates[binary]);
  const double saved = problem.saved(sites);
  // The solver's tolerance may let through a set that is a little over the budget.
  const bool affordable = problem.left_after(sites) >= 0;
  if (affordable && saved > solved.best.saved + problem.tolerance()) solved.best = {sites, saved};
  if (affordable && result->optimal) return Solved{solved.best, solved.best.saved};
  const double bound = (result->bound + formulation.constant) / kScale * total;
  solved.bound = std::max(std::min(solved.bound, bound), solved.best.saved);
  return solved;
}

}  // namespace tiercache::place
