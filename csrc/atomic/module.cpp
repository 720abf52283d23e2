// An atom's tensors coupled to J, and its integrals over geminals from those.
#include <pybind11/stl.h>

#include <cstdint>
#include <vector>

#include "atomic/coupled.hpp"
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

template <class T>
using Elements = py::array_t<T, py::array::c_style>;

// Each axis has a row of 2 j, parity and count for each kappa.
Layout make_layout(const std::array<std::vector<std::array<int, 3>>, 4>& axes, int totals,
                   const py::object& rows, const py::object& columns, const py::object& bases,
                   const py::object& widths, std::int64_t size) {
  const auto numbers = to_vector<std::int64_t>;
  Layout layout{{},  totals, {numbers(rows), numbers(columns)}, numbers(bases), numbers(widths),
                size};
  for (int i = 0; i < 4; ++i) {
    int first = 0;
    for (const auto& [two_j, parity, count] : axes[i]) {
      layout.axes[i].push_back({two_j, parity, first, count});
      first += count;
    }
  }
  return layout;
}

py::ssize_t length(const Layout& layout, int axis) {
  const auto& own = layout.axes[axis];
  return own.empty() ? 0 : own.back().first + own.back().count;
}

void require_fit(const py::array& data, const Layout& layout) {
  require(data.size() == layout.size, "a tensor does not fit its layout");
}

void require_fit(const py::array& matrix, const Layout& rows, const Layout& columns) {
  require(matrix.ndim() == 2 && matrix.shape(0) == length(rows, 0) &&
              matrix.shape(1) == length(columns, 0),
          "a matrix does not fit the first indices");
  for (int i = 1; i < 4; ++i) {
    require(length(rows, i) == length(columns, i), "the other indices differ");
  }
}

template <class T>
void recouple(Elements<T> out, const Layout& to, const Array<T>& in, const Layout& from,
              std::array<int, 4> order, const std::array<Array<T>, 4>& weights, double factor) {
  require_fit(out, to);
  require_fit(in, from);
  std::array<const T*, 4> scales;
  for (int i = 0; i < 4; ++i) {
    require(weights[i].size() == length(to, i) && length(to, i) == length(from, order[i] & 3),
            "an index has another length");
    scales[i] = weights[i].data();
  }
  Recoupling<T>(to, from, order, scales, factor).add(out.mutable_data(), in.data());
}

template <class T>
void transform_first(Elements<T> out, const Layout& to, const Array<T>& in, const Layout& from,
                     const Array<double>& matrix) {
  require_fit(out, to);
  require_fit(in, from);
  require_fit(matrix, to, from);
  transform(out.mutable_data(), to, in.data(), from, matrix.data(), matrix.shape(1));
}

template <class T>
void trace_rest(Elements<double> matrix, const Elements<T>& x, const Layout& one, const Array<T>& y,
                const Layout& other) {
  require_fit(x, one);
  require_fit(y, other);
  require_fit(matrix, one, other);
  trace(matrix.mutable_data(), matrix.shape(1), x.data(), one, y.data(), other);
}

// The first tensor is never converted, so its precision picks the overload.
template <class T>
void bind_tensors(py::module_& m) {
  const py::arg exact = py::arg().noconvert(), any;
  m.def("recouple", &recouple<T>, exact, any, any, any, any, any, any);
  m.def("transform_first", &transform_first<T>, exact, any, any, any, any);
  m.def("trace_rest", &trace_rest<T>, exact, exact, any, any, any);
}

}  // namespace
}  // namespace icipt2

PYBIND11_MODULE(MODULE_NAME, m) {
  namespace py = pybind11;
  py::class_<icipt2::Layout>(m, "Layout").def(py::init(&icipt2::make_layout));
  icipt2::bind_tensors<float>(m);
  icipt2::bind_tensors<double>(m);
  m.def("uncouple", &icipt2::uncouple, py::arg("out").noconvert(), py::arg("matrices"),
        py::arg("bra_rows"), py::arg("bra_coefficients"), py::arg("ket_rows"),
        py::arg("ket_coefficients"), py::arg("threads"),
        "Adds sum_J bra[J, i] ket[J, j] V^J[bra_row[J, i], ket_row[J, j]] to the triangle i >= j.");
}
