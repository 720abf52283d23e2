// Python values as the kernel's types, for every extension module.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <stdexcept>

#include "hamiltonian/pair_matrix.hpp"
#include "parallel.hpp"

namespace icipt2 {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

template <class T>
std::vector<T> to_vector(const py::object& values) {
  const auto array = values.cast<Array<T>>();
  return {array.data(), array.data() + array.size()};
}

// A team that hears Ctrl-C while the GIL is released.
inline Team make_team(int threads, int rank = 0, int ranks = 1) {
  return {std::max(threads, 1), rank, ranks, [] {
            py::gil_scoped_acquire gil;
            if (PyErr_CheckSignals() != 0) throw py::error_already_set();
          }};
}

// A writable view of a PackedIntegrals, which must outlive it.
template <class T>
PairMatrix<T> view_pair_matrix(const py::object& packed) {
  using Exact = py::array_t<T, py::array::c_style>;
  const py::object layout = packed.attr("layout");
  require(py::isinstance<Exact>(packed.attr("data")), "the packed integrals have the wrong dtype");
  auto data = packed.attr("data").cast<Exact>();
  require(data.size() == layout.attr("size").cast<py::ssize_t>(),
          "the packed integrals do not fit their layout");
  const auto field = [&](const char* name) { return to_vector<std::int32_t>(layout.attr(name)); };
  const auto row = field("row"), label = field("label"), block = field("block");
  const auto barred = field("barred"), sign = field("sign");
  PairMatrix<T> matrix;
  matrix.nspinor = static_cast<int>(py::len(layout.attr("labels")));
  matrix.data = data.mutable_data();
  matrix.offsets = to_vector<std::int64_t>(layout.attr("offsets"));
  matrix.triangles = to_vector<std::int64_t>(layout.attr("triangles"));
  for (std::size_t k = 0; k < row.size(); ++k) {
    matrix.geminals.push_back({row[k], label[k], block[k], static_cast<std::int8_t>(barred[k]),
                               static_cast<std::int8_t>(sign[k])});
    matrix.rows = std::max(matrix.rows, row[k] + 1);
  }
  return matrix;
}

}  // namespace icipt2
