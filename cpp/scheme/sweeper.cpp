#include "scheme/sweeper.hpp"

#include <algorithm>

namespace umc {
namespace {

std::size_t most_outputs(const AdjointPrograms<Executable>& code, std::size_t state_rows) {
    std::size_t shares = code.start.shares.size();
    for (const auto& pair : code.steps)
        shares = std::max({shares, pair[0].shares.size(), pair[1].shares.size()});
    return state_rows + 2 * shares;
}

}  // namespace

Sweeper::Sweeper(const PathScheme& scheme, double* scratch)
    : scheme_(scheme),
      code_(*scheme.adjoint()),
      scratch_(scratch),
      stride_(scheme.stride()),
      state_rows_(scheme.spec().initial_state.size()),
      seed_rows_(state_rows_ + scheme.spec().record_rows()),
      seeds_(code_.sweeps * seed_rows_ * stride_),
      kept_(code_.kept.size() * stride_),
      adjoints_(most_outputs(code_, state_rows_) * stride_),
      earlier_(most_outputs(code_, state_rows_) * stride_) {
    const auto add = [&](const Backward<Executable>& code) {
        std::vector<CellSums>& own = sums_.emplace_back();
        for (const SharesByCell& cells : code.shares) own.emplace_back(cells, stride_);
    };
    for (const auto& pair : code_.steps) std::ranges::for_each(pair, add);
    add(code_.start);
}

Sweeper::Machines& Sweeper::machines(Level level) {
    Machines& own = machines_[level];
    if (!own.start.empty()) return own;
    const auto cuts = static_cast<double>(std::uint64_t{1} << level);
    const auto add = [&](std::vector<Machine>& list, const Executable& executable) {
        list.emplace_back(executable, scratch_, scheme_.intervals(level)[0].length / cuts, cuts);
    };
    for (const Executable& executable : code_.seeds) add(own.seeds, executable);
    for (const auto& pair : code_.steps) {
        for (const Backward<Executable>& step : pair) add(own.steps, step.program);
    }
    add(own.start, code_.start.program);
    return own;
}

void Sweeper::prepare(std::span<const Level> levels, std::size_t n) {
    n_ = n;
    levels_.assign(levels.begin(), levels.end());
    // A history is made afresh if it has room to spare, or deep draws of each kind would add up.
    histories_.resize(levels.size());
    for (std::size_t i = 0; i < levels.size(); ++i) {
        const auto is_kept = [&](const auto& row) { return row[0] < 2 || i + 1 < levels.size(); };
        History& history = histories_[i];
        history.rows_per_step =
            static_cast<std::size_t>(std::ranges::count_if(code_.kept, is_kept));
        const std::size_t size = scheme_.steps(levels[i]) * history.rows_per_step * n;
        if (history.rows.capacity() > std::max(2 * size, kMostKept / 8))
            history.rows = std::vector<double>();
        history.steps.clear(), history.rows.clear(), history.rows.reserve(size);
    }
}

void Sweeper::keep(std::size_t i, const Step& step,
                   const std::array<const double*, kInputGroups>& rows) {
    History& history = histories_[i];
    history.steps.push_back(step);
    for (const auto& [group, row] : std::span(code_.kept).first(history.rows_per_step)) {
        const double* values = rows[group] + row * stride_;
        history.rows.insert(history.rows.end(), values, values + n_);
    }
}

void Sweeper::go_back(Machine& machine, std::vector<CellSums>& sums) {
    machine.run({adjoints_.data(), kept_.data()}, earlier_.data(), n_);
    std::swap(adjoints_, earlier_);
    const double* weights = adjoints_.data() + state_rows_ * stride_;
    for (CellSums& table : sums) {
        table.add(weights, weights + stride_, n_);
        weights += 2 * stride_;
    }
}

void Sweeper::sweep(std::size_t i, bool is_coarser_side, const double* state, const double* record,
                    double* out) {
    const History& history = histories_[i];
    const std::vector<std::size_t>& recorded = scheme_.spec().recorded;
    const bool has_finer = i + 1 < levels_.size();
    Machines& own = machines(levels_[i]);
    own.seeds[is_coarser_side].run({state, nullptr, record}, seeds_.data(), n_);
    for (std::size_t output = 0; output < code_.sweeps; ++output, out += stride_) {
        const double* seeds = seeds_.data() + output * seed_rows_ * stride_;
        std::copy_n(seeds, state_rows_ * stride_, adjoints_.data());
        seeds += seed_rows_ * stride_;
        for (std::size_t index = history.steps.size(); index-- > 0;) {
            const Step& step = history.steps[index];
            for (std::size_t k = recorded.size(); step.ends_on_date && k-- > 0;) {
                double* row = adjoints_.data() + recorded[k] * stride_;
                kernels().combine(row, 1, row, 1, seeds -= stride_, n_);
            }
            const double* rows = history.rows.data() + index * history.rows_per_step * n_;
            for (std::size_t k = 0; k < history.rows_per_step; ++k)
                std::copy_n(rows + k * n_, n_, kept_.data() + k * stride_);
            const std::size_t kind = std::size_t{2} * step.ends_on_date + has_finer;
            own.steps[kind].recall_clock(index, history.steps.size(), step.start, step.length, {});
            go_back(own.steps[kind], sums_[kind]);
        }
        go_back(own.start[0], sums_.back());
        for (std::vector<CellSums>& sums : sums_) {
            for (CellSums& table : sums) table.share_out(out, code_.sweeps * stride_, n_);
        }
    }
}

}  // namespace umc
