// Toward one destination, let y(v) be the chance that a byte at node v meets a cache at v or later,
// and x(v) be 1 if v has a cache. Then y(v) = min(1, x(v) + the mean of y over v's next hops), and
// the saving is the sum of each hop's value times y at its far end. A minimum is at most any blend
// of its two sides, so for any blend b(v) between 0 and 1
//
//   y(v) <= b(v) + (1 - b(v)) (x(v) + the mean of y over v's next hops),
//
// which unrolls into a limit that is linear in x. Every choice of blends gives a true bound. A
// primal-dual iteration looks for tight ones: blends rise where a fractional x covers a byte more
// than once, and x moves toward the nodes whose gain is worth their price.
#include "placement/place/methods/bound.h"

#include <algorithm>

namespace tiercache::place {
namespace {

class Relaxer {
 public:
  Relaxer(const Problem& problem, const Sites& start)
      : problem_(problem),
        fractions_(problem.savings.node_count()),
        reach_(problem.margins({}).gains),
        blends_(problem.savings.routes().funnels.size()) {
    for (const NodeId site : problem.with_existing(start)) fractions_[site] = 1;
    ahead_ = fractions_;
  }

  // Moves the blends and then the fractions; returns the line that the new blends give.
  Margins step() {
    Margins line = problem_.savings.sum_over_funnels(
        [this](size_t index, double* cover, double* upstream, Margins& sum) {
          move_blends(index, cover);
          add_line(index, upstream, sum);
        });
    for (const NodeId site : problem_.existing) line.value += line.gains[site];
    move_fractions(line.gains);
    return line;
  }

  void slow_down() { fraction_step_ *= 0.6; }
  const std::vector<double>& fractions() const { return fractions_; }

 private:
  static constexpr double kBlendStep = 0.5;

  void move_blends(size_t index, double* cover) {
    const Funnel& funnel = problem_.savings.routes().funnels[index];
    std::copy(ahead_.begin(), ahead_.end(), cover);
    for (const Hop& hop : funnel.hops) cover[hop.from] += hop.share * std::min(cover[hop.to], 1.0);
    std::vector<float>& blends = blends_[index];
    blends.resize(ahead_.size(), 0.5F);
    for (size_t node = 0; node < blends.size(); ++node) {
      const double moved = blends[node] + kBlendStep * (cover[node] - 1);
      blends[node] = static_cast<float>(std::min(std::max(moved, 0.0), 1.0));
    }
    for (const NodeId site : problem_.existing) blends[site] = 1;
  }

  void add_line(size_t index, double* upstream, Margins& sum) const {
    const Funnel& funnel = problem_.savings.routes().funnels[index];
    const std::vector<float>& blends = blends_[index];
    for (auto hop = funnel.hops.rbegin(); hop != funnel.hops.rend(); ++hop) {
      upstream[hop->to] += problem_.savings.value(*hop) +
                           hop->share * (1.0 - blends[hop->from]) * upstream[hop->from];
    }
    double constant = 0;
    for (size_t node = 0; node < blends.size(); ++node) {
      constant += blends[node] * upstream[node];
      sum.gains[node] += (1.0 - blends[node]) * upstream[node];
    }
    sum.value += constant;
  }

  // Bisects for the worth of a unit of budget at which the fractions just spend it.
  void move_fractions(const std::vector<double>& gains) {
    const auto moved = [&](NodeId site, double worth) {
      if (reach_[site] <= 0) return 0.0;
      const double profit = gains[site] - worth * problem_.prices[site];
      return std::clamp(fractions_[site] + fraction_step_ * profit / reach_[site], 0.0, 1.0);
    };
    double low = 0;
    double high = 0;
    for (const NodeId site : problem_.candidates) {
      high = std::max(high, (gains[site] + reach_[site] / fraction_step_) / problem_.prices[site]);
    }
    for (int halving = 0; halving < 40; ++halving) {
      const double worth = (low + high) / 2;
      double spent = 0;
      for (const NodeId site : problem_.candidates)
        spent += moved(site, worth) * problem_.prices[site];
      (spent > problem_.budget ? low : high) = worth;
    }
    for (const NodeId site : problem_.candidates) {
      const double fraction = moved(site, high);
      ahead_[site] = 2 * fraction - fractions_[site];
      fractions_[site] = fraction;
    }
  }

  const Problem& problem_;
  double fraction_step_ = 0.6;
  std::vector<double> fractions_;
  std::vector<double> ahead_;               // the fractions, carried on by their last move
  std::vector<double> reach_;               // what each site saves alone, which scales its moves
  std::vector<std::vector<float>> blends_;  // for each funnel and node
};

Bound bound_of(const Problem& problem, Margins line) {
  const double saved = line.value + most_for(problem, line.gains, problem.left_after({}));
  return {std::move(line), saved};
}

void blend_into(std::vector<double>& mean, const std::vector<double>& latest, double weight) {
  for (size_t i = 0; i < mean.size(); ++i) mean[i] += weight * (latest[i] - mean[i]);
}

}  // namespace

double most_for(const Problem& problem, const std::vector<double>& gains, double funds) {
  std::vector<std::pair<double, double>> offers;  // gain for a unit of price, and price
  for (const NodeId site : problem.candidates) {
    const double price = problem.prices[site];
    if (price <= funds) offers.emplace_back(gains[site] / price, price);
  }
  std::sort(offers.rbegin(), offers.rend());
  double most = 0;
  for (const auto& [rate, price] : offers) {
    most += rate * std::clamp(funds, 0.0, price);
    funds -= price;
  }
  return most;
}

Bound marginal_bound(const Problem& problem, const Sites& chosen) {
  return bound_of(problem, problem.margins(chosen));
}

Relaxation relax(const Problem& problem, const Choice& start, size_t passes) {
  Relaxer relaxer(problem, start.sites);
  Relaxation best{
      std::min(marginal_bound(problem, start.sites), marginal_bound(problem, problem.candidates),
               [](const Bound& a, const Bound& b) { return a.saved < b.saved; }),
      relaxer.fractions()};
  constexpr size_t kCheckEvery = 5;
  double last_gap = problem.savings.total();
  Margins mean = best.bound.line;
  const double closed = start.saved + 1e-9 * problem.savings.total();
  for (size_t pass = 0; pass < passes && best.bound.saved > closed; ++pass) {
    // A mean of true lines is a true line, and smooths the iteration's swings.
    const Margins line = relaxer.step();
    const double weight = 4 / (static_cast<double>(pass) + 4);
    mean.value += weight * (line.value - mean.value);
    blend_into(mean.gains, line.gains, weight);
    blend_into(best.fractions, relaxer.fractions(), weight);
    const Bound latest = bound_of(problem, line);
    for (const Bound& bound : {latest, bound_of(problem, mean)}) {
      if (bound.saved < best.bound.saved) best.bound = bound;
    }
    // The longer the routes, the shorter the steps must be for the iteration to settle.
    if (pass % kCheckEvery == 0) {
      const double gap = latest.saved - start.saved;
      if (gap > last_gap && gap > 0.02 * start.saved) relaxer.slow_down();
      last_gap = gap;
    }
  }
  return best;
}

}  // namespace tiercache::place
