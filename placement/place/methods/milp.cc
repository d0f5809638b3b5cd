#include "placement/place/methods/milp.h"

#include <Cbc_C_Interface.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <memory>
#include <numeric>
#include <system_error>

namespace tiercache::place {
namespace {

// The child's answer, in memory that it shares with the parent. A byte for each binary follows.
struct Answer {
  bool complete;
  bool optimal;
  double bound;
};

// CBC minimises, and takes its matrix column by column.
void load(const Milp& milp, Cbc_Model* model) {
  std::vector<CoinBigIndex> starts(milp.objective.size() + 1);
  for (const Milp::Row& row : milp.rows) {
    for (const auto& term : row.terms) ++starts[term.first + 1];
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  std::vector<CoinBigIndex> next = starts;
  std::vector<int> rows(starts.back());
  std::vector<double> coefficients(starts.back());
  std::vector<double> limits;
  for (const Milp::Row& row : milp.rows) {
    for (const auto& [variable, coefficient] : row.terms) {
      rows[next[variable]] = static_cast<int>(limits.size());
      coefficients[next[variable]++] = coefficient;
    }
    limits.push_back(row.at_most);
  }
  std::vector<double> costs = milp.objective;
  for (double& cost : costs) cost = -cost;
  const std::vector<double> ones(costs.size(), 1);
  Cbc_loadProblem(model, static_cast<int>(costs.size()), static_cast<int>(limits.size()),
                  starts.data(), rows.data(), coefficients.data(), nullptr, ones.data(),
                  costs.data(), nullptr, limits.data());
  for (size_t variable = 0; variable < milp.binaries; ++variable) {
    Cbc_setInteger(model, static_cast<int>(variable));
  }
}

void run_solver(const Milp& milp, Millis limit, Answer& answer, char* binaries) {
  Cbc_Model* model = Cbc_newModel();  // lasts as long as this process
  load(milp, model);
  // The relaxation is nearly whole, so cuts and heuristics cost more than they save.
  for (const char* feature : {"preprocess", "cuts", "heuristics"}) {
    Cbc_setParameter(model, feature, "off");
  }
  Cbc_setLogLevel(model, 0);
  Cbc_setParameter(model, "timeMode", "elapsed");
  Cbc_setParameter(model, "increment", "1e-6");
  // It should stop by itself, with what it has found, before it is ended.
  Cbc_setMaximumSeconds(model, 0.8 * std::chrono::duration<double>(limit).count());
  Cbc_setCutoff(model, -milp.floor);
  Cbc_solve(model);

  const double* solution = Cbc_bestSolution(model);
  for (size_t variable = 0; solution != nullptr && variable < milp.binaries; ++variable) {
    binaries[variable] = solution[variable] > 0.5 ? 1 : 0;
  }
  answer.optimal = solution != nullptr && Cbc_isProvenOptimal(model) != 0;
  // Until the first linear program is solved, what CBC calls its bound is not one.
  const bool bounded = answer.optimal || Cbc_getNodeCount(model) > 0;
  answer.bound = bounded ? -Cbc_getBestPossibleObjValue(model) : MilpResult{}.bound;
  answer.complete = true;
}

Error system_failure() {
  return {Fault::kLocal, "cannot start the solver: " + std::generic_category().message(errno)};
}

// Whether the other end of the pipe was closed in time.
bool closes_within(int pipe, Millis limit) {
  const auto deadline = std::chrono::steady_clock::now() + limit;
  for (pollfd wait{pipe, POLLIN, 0}; std::chrono::steady_clock::now() < deadline;) {
    if (poll(&wait, 1, 20) > 0) return true;
  }
  return false;
}

}  // namespace

Result<MilpResult> solve(const Milp& milp, Millis limit) {
  const size_t size = sizeof(Answer) + milp.binaries;
  void* memory = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) return system_failure();
  const std::shared_ptr<void> unmap(memory, [size](void* start) { munmap(start, size); });
  Answer& answer = *static_cast<Answer*>(memory);
  char* binaries = static_cast<char*>(memory) + sizeof(Answer);

  std::array<int, 2> alive{};
  if (pipe(alive.data()) != 0) return system_failure();
  const pid_t child = fork();
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    close(STDOUT_FILENO);  // CBC prints some messages at any log level
    run_solver(milp, limit, answer, binaries);
    _exit(0);
  }
  const Error fork_failure = system_failure();
  close(alive[1]);
  const bool in_time = child > 0 && closes_within(alive[0], limit);
  close(alive[0]);
  if (child < 0) return fork_failure;
  kill(child, SIGKILL);
  waitpid(child, nullptr, 0);

  if (!answer.complete) {
    if (in_time) return Error{Fault::kLocal, "the solver ended without an answer"};
    return MilpResult{};
  }
  MilpResult result{answer.optimal, answer.bound, {}};
  for (size_t variable = 0; variable < milp.binaries; ++variable) {
    if (binaries[variable] != 0) result.ones.push_back(variable);
  }
  return result;
}

}  // namespace tiercache::place
