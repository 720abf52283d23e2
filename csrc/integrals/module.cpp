// The Python face of the integral kernels; _integrals.pyi documents it.
#include <memory>

#include "bindings/convert.hpp"
#include "integrals/rotation.hpp"

namespace icipt2 {
namespace {

using Output = py::array_t<double, py::array::c_style>;

bool is_real(const py::object& packed) {
  return packed.attr("layout").attr("labels").attr("real").cast<bool>();
}

template <class T>
void rotate_packed(const py::object& source, const py::object& target, const py::list& members,
                   const py::list& matrices, Output& scratch, int threads) {
  std::vector<SpinorClass> classes;
  for (std::size_t k = 0; k < members.size(); ++k) {
    classes.push_back({to_vector<int>(members[k]), to_vector<double>(matrices[k])});
  }
  std::vector<GeminalList> blocks;
  for (const auto block : source.attr("layout").attr("blocks")) {
    blocks.push_back({to_vector<int>(block.attr("p")), to_vector<int>(block.attr("q")),
                      block.attr("self_conjugate").cast<bool>()});
  }
  const auto from = view_pair_matrix<T>(source), to = view_pair_matrix<T>(target);
  void* start = scratch.mutable_data();
  std::size_t bytes = scratch.nbytes();
  require(std::align(alignof(Lanes), 0, start, bytes), "the scratch space is empty");
  py::gil_scoped_release release;
  rotate(from, to, blocks, classes, static_cast<Lanes*>(start), bytes / sizeof(Lanes),
         make_team(threads));
}

}  // namespace

PYBIND11_MODULE(MODULE_NAME, m) {
  m.attr("LANES") = kLanes;
  m.def("rotate", [](const py::object& source, const py::object& target, const py::list& members,
                     const py::list& matrices, Output scratch, int threads) {
    const auto run = is_real(source) ? rotate_packed<double> : rotate_packed<Complex>;
    run(source, target, members, matrices, scratch, threads);
  });
}

}  // namespace icipt2
