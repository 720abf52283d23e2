// An atom's integrals over geminals, from those over pairs of shells coupled to J.
#include <pybind11/stl.h>

#include <cstdint>
#include <vector>

#include "bindings/convert.hpp"

namespace icipt2 {
namespace {

// A geminal's share in one row of V^J.
struct Share {
  std::int32_t geminal;
  std::int32_t row;
  double coefficient;
};

// The non-zero shares for one J, by ascending geminal.
std::vector<Share> shares(const Array<std::int32_t>& rows, const Array<double>& coefficients,
                          py::ssize_t total, py::ssize_t size) {
  std::vector<Share> result;
  const auto row = rows.unchecked<2>();
  const auto coefficient = coefficients.unchecked<2>();
  for (std::int32_t geminal = 0; geminal < row.shape(1); ++geminal) {
    if (coefficient(total, geminal) == 0) continue;
    require(0 <= row(total, geminal) && row(total, geminal) < size, "a row is out of range");
    result.push_back({geminal, row(total, geminal), coefficient(total, geminal)});
  }
  return result;
}

struct Multiplet {
  const double* matrix;
  std::size_t size;
  std::vector<Share> bra, ket;
};

// Adds the rows [begin, end) of one J to the triangle. A row of V^J and one of the triangle stay in
// the cache, and the geminals that cannot couple to J are never visited.
void add_rows(const Multiplet& multiplet, std::int32_t begin, std::int32_t end, double* triangle) {
  const auto before = [](const Share& share, std::int32_t geminal) {
    return share.geminal < geminal;
  };
  const auto &bras = multiplet.bra, &kets = multiplet.ket;
  auto bra = std::lower_bound(bras.begin(), bras.end(), begin, before);
  for (; bra != bras.end() && bra->geminal < end; ++bra) {
    const double factor = bra->coefficient;
    const double* coupled = multiplet.matrix + bra->row * multiplet.size;
    double* out = triangle + std::int64_t{bra->geminal} * (bra->geminal + 1) / 2;
    const auto last = std::lower_bound(kets.begin(), kets.end(), bra->geminal + 1, before);
    for (auto ket = kets.begin(); ket != last; ++ket) {
      out[ket->geminal] += factor * ket->coefficient * coupled[ket->row];
    }
  }
}

void uncouple(py::array_t<double, py::array::c_style> out,
              const std::vector<Array<double>>& matrices, const Array<std::int32_t>& bra_rows,
              const Array<double>& bra_coefficients, const Array<std::int32_t>& ket_rows,
              const Array<double>& ket_coefficients, int threads) {
  const py::ssize_t totals = matrices.size(), count = bra_rows.shape(1);
  const auto fits = [&](const py::array& table) {
    return table.ndim() == 2 && table.shape(0) == totals && table.shape(1) == count;
  };
  require(fits(bra_rows) && fits(bra_coefficients) && fits(ket_rows) && fits(ket_coefficients),
          "the tables must have one row per matrix and one column per geminal");
  require(out.size() == count * (count + 1) / 2, "the triangle does not fit the geminals");
  std::vector<Multiplet> multiplets;
  for (py::ssize_t total = 0; total < totals; ++total) {
    const auto& matrix = matrices[total];
    require(matrix.ndim() == 2 && matrix.shape(0) == matrix.shape(1), "a matrix is not square");
    const py::ssize_t size = matrix.shape(0);
    multiplets.push_back({matrix.data(), static_cast<std::size_t>(size),
                          shares(bra_rows, bra_coefficients, total, size),
                          shares(ket_rows, ket_coefficients, total, size)});
  }
  double* triangle = out.mutable_data();
  const Team team = make_team(threads);
  py::gil_scoped_release release;
  parallel_ranges(team, count, 8, [&](std::size_t begin, std::size_t end, int) {
    for (const auto& multiplet : multiplets) add_rows(multiplet, begin, end, triangle);
  });
}

}  // namespace
}  // namespace icipt2

PYBIND11_MODULE(MODULE_NAME, m) {
  namespace py = pybind11;
  m.def("uncouple", &icipt2::uncouple, py::arg("out").noconvert(), py::arg("matrices"),
        py::arg("bra_rows"), py::arg("bra_coefficients"), py::arg("ket_rows"),
        py::arg("ket_coefficients"), py::arg("threads"),
        "Adds sum_J bra[J, i] ket[J, j] V^J[bra_row[J, i], ket_row[J, j]] to the triangle i >= j.");
}
