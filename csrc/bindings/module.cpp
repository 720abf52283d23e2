// The kernel's module; _kernel.pyi documents what it offers.
#include "bindings/arrays.hpp"
#include "space/space.hpp"

namespace icipt2 {
namespace {

bool has_avx2() {
#if defined(__x86_64__)
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
         __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
#else
  return false;
#endif
}

template <auto Transform>
py::array_t<Word> map_space(const Team& team, const Array<Word>& array) {
  const Determinants space = view_space(array);
  return to_array(without_gil([&] { return Transform(team, space); }), space.nword);
}

py::array_t<std::int64_t> locate(const Team& team, const Array<Word>& within,
                                 const Array<Word>& sought) {
  const Determinants space = view_space(within), wanted = view_space(sought);
  require(space.nword == wanted.nword, "the determinants differ in width");
  return to_array(without_gil([&] {
    const SpaceIndex index(team, space);
    std::vector<std::int64_t> places(wanted.size);
    parallel_ranges(team, wanted.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) places[k] = index.find(wanted[k]);
    });
    return places;
  }));
}

// For each determinant: whether it starts a configuration, its open shells, and the barred ones.
py::array_t<std::int16_t> describe_shells(const Team& team, const Array<Word>& array) {
  const Determinants space = view_space(array);
  std::vector<std::int16_t> shells(3 * space.size);
  without_gil([&] {
    parallel_ranges(team, space.size, kChunk, [&](std::size_t begin, std::size_t end, int) {
      for (auto k = begin; k < end; ++k) {
        for (int w = 0; w < space.nword; ++w) {
          const Word word = space[k][w];
          shells[3 * k] |= !k || configuration(word) != configuration(space[k - 1][w]);
          shells[3 * k + 1] += count_bits(open_shells(word));
          shells[3 * k + 2] += count_bits(open_shells(word) & ~word);
        }
      }
    });
  });
  return to_array(std::move(shells), 3);
}

}  // namespace
}  // namespace icipt2

PYBIND11_MODULE(MODULE_NAME, m) {
  using namespace icipt2;
  m.attr("MAX_SPINORS") = kMaxSpinors;
  m.def("has_avx2", has_avx2);
  m.def("parallel_seconds", [] { return parallel_seconds(); });
  py::class_<Team>(m, "Team", py::module_local())
      .def(py::init(&make_team))
      .def_readonly("threads", &Team::threads)
      .def_readonly("rank", &Team::rank)
      .def_readonly("ranks", &Team::ranks);
  m.def("sort_unique", map_space<sort_unique>);
  m.def("complete_configurations", map_space<complete_configurations>);
  m.def("locate", locate);
  m.def("describe_shells", describe_shells);
  // Complex first: an overload that is tried in vain converts its arguments, and that to real
  // warns.
  bind_algebra<Complex>(m, "Complex");
  bind_algebra<double>(m, "Real");
  bind_hamiltonian<double>(m, "Real");
  bind_hamiltonian<Complex>(m, "Complex");
}
