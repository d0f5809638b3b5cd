// Stands in for libFuzzer in the test suite: runs a folder of seeds, and seeded mutations of them.
#include <glob.h>

#include <cstdint>
#include <cstdio>
#include <fstream>
#include <iterator>
#include <random>
#include <string>
#include <vector>

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size);

namespace {

constexpr int kMutations = 3000;

void run(const std::string& input) {
  const std::vector<uint8_t> exact(input.begin(), input.end());  // so that ASan sees overruns
  LLVMFuzzerTestOneInput(exact.data(), exact.size());
}

void mutate(std::string& input, const std::string& other, std::mt19937& dice) {
  const size_t at = dice() % (input.size() + 1);
  switch (dice() % 4) {
    case 0:
      input.replace(at, 1, 1, static_cast<char>(dice()));
      break;
    case 1:
      input.erase(at, dice() % 16);
      break;
    case 2:
      input.insert(at, other.substr(dice() % (other.size() + 1), dice() % 32));
      break;
    default:
      input.insert(at, dice() % 24, dice() % 2 == 0 ? '9' : '\xff');
  }
}

}  // namespace

int main(int argc, char** argv) {
  glob_t found{};
  if (argc != 2 || glob((std::string(argv[1]) + "/*").c_str(), 0, nullptr, &found) != 0) {
    std::fputs("expected one folder with seeds in it\n", stderr);
    return 2;
  }
  std::vector<std::string> seeds;
  for (size_t i = 0; i < found.gl_pathc; ++i) {
    std::ifstream file(found.gl_pathv[i], std::ios::binary);
    run(seeds.emplace_back(std::istreambuf_iterator<char>(file), std::istreambuf_iterator<char>()));
  }
  globfree(&found);
  std::mt19937 dice(1);
  for (int round = 0; round < kMutations; ++round) {
    std::string input = seeds[dice() % seeds.size()];
    for (auto left = dice() % 4 + 1; left > 0; --left) {
      mutate(input, seeds[dice() % seeds.size()], dice);
    }
    run(input);
  }
}
