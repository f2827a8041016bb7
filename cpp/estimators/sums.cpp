#include "estimators/sums.hpp"

#include <optional>

#include "estimators/units.hpp"
#include "simd/buffer.hpp"

namespace umc {
namespace {

struct Unit {
    std::size_t task;
    std::uint64_t index;
    std::vector<Stratum> strata;
};

void check(const Job& job, const Task& task) {
    bool valid = job.levels.size() == job.weights.size();
    std::size_t above = job.levels.size();
    for (const Stratum& stratum : task.strata) {
        valid = valid && stratum.depth < above && stratum.count > 0 && stratum.position >= 0 &&
                stratum.cost > 0;
        above = stratum.depth;
    }
    if (!valid) throw std::invalid_argument("strata must be on the ladder, deepest first");
}

void cut_into_units(const Task& task, std::size_t task_index, std::size_t block,
                    std::vector<Unit>& units) {
    std::uint64_t index = 0;
    double load = 1;
    for (Stratum rest : task.strata) {
        const std::int64_t most = draws_per_unit(rest.cost, block);
        while (rest.count > 0) {
            Stratum piece = rest;
            piece.count = std::min(most, rest.count);
            const double cost = static_cast<double>(piece.count) * piece.cost;
            if (load + cost > 1) {
                units.push_back({task_index, index++, {}});
                load = 0;
            }
            units.back().strata.push_back(piece);
            load += cost;
            rest.count -= piece.count;
            rest.position += piece.count;
        }
    }
}

// Builds the copies of Z for one unit at a time, a block of them at a time.
class Summer {
  public:
    Summer(const Scheme& scheme, const Job& job, const Sobol* sobol, double* copies,
           const Cancel& cancel)
        : scheme_(scheme),
          job_(job),
          sobol_(sobol),
          copies_(copies),
          sampler_(scheme.sampler(cancel)),
          outputs_(scheme.outputs()),
          stride_(scheme.stride()),
          sums_(outputs_ * stride_) {}

    Tally run(const Task& task, const Unit& unit) {
        stream_ = std::make_unique<Stream>(job_.key, task.round, task.index, unit.index);
        if (round_ != task.round) scramblings_.clear();
        round_ = task.round;
        tally_ = {};
        // The independent sum draws a level for all the copies that reach it at once, so its
        // blocks can hold several strata.
        std::vector<Stratum> block;
        std::int64_t room = 0;
        const auto flush = [&] {
            if (!block.empty()) sum(block);
            block.clear();
        };
        for (Stratum rest : unit.strata) {
            if (job_.estimator == Estimator::single || rest.depth == 0) {
                flush();
                single_terms(rest);
                continue;
            }
            while (rest.count > 0) {
                if (block.empty())
                    room = static_cast<std::int64_t>(scheme_.block_on(job_.levels[rest.depth]));
                const std::int64_t taken = std::min(room, rest.count);
                block.push_back({rest.depth, taken, rest.position, rest.cost});
                rest.count -= taken;
                rest.position += taken;
                room -= taken;
                if (room == 0 || job_.estimator != Estimator::independent) flush();
            }
        }
        flush();
        return std::move(tally_);
    }

  private:
    void sum(const std::vector<Stratum>& block) {
        const Stratum& first = block.front();
        const auto count = static_cast<std::size_t>(first.count);
        if (job_.estimator == Estimator::coupled) {
            simulate(0, first.depth, count, first.position);
            add_term(0, sampler_->value(0), count);
            for (std::size_t i = 1; i <= first.depth; ++i)
                add_term(i, sampler_->difference(i), count);
        } else {
            std::size_t reaching = 0, strata = block.size();
            for (const Stratum& stratum : block)
                reaching += static_cast<std::size_t>(stratum.count);
            for (std::size_t i = 0; i <= first.depth; ++i) {
                while (block[strata - 1].depth < i) {
                    reaching -= static_cast<std::size_t>(block[--strata].count);
                }
                add_term(i, draw_term(i, reaching, first.position), reaching);
            }
        }
        const double* sums = sums_.data();
        for (const Stratum& stratum : block) {
            for (std::size_t output = 0; output < outputs_; ++output) {
                tally_.copies.add(job_.levels[stratum.depth], output,
                                  checked_moments(sums + output * stride_,
                                                  static_cast<std::size_t>(stratum.count),
                                                  job_.levels[stratum.depth]));
            }
            keep(stratum.position, static_cast<std::size_t>(stratum.count), sums, 1);
            sums += stratum.count;
        }
    }

    // Most copies have one term, and their moments follow from the term's without a second pass.
    void single_terms(const Stratum& stratum) {
        const Level level = job_.levels[stratum.depth];
        const double weight = job_.weights[stratum.depth];
        std::vector<Moments> found(outputs_);
        for (std::int64_t done = 0; done < stratum.count;) {
            const std::size_t count =
                std::min(scheme_.block_on(level), static_cast<std::size_t>(stratum.count - done));
            const double* term = draw_term(stratum.depth, count, stratum.position + done);
            for (std::size_t output = 0; output < outputs_; ++output) {
                found[output].merge(checked_moments(term + output * stride_, count, level));
            }
            keep(stratum.position + done, count, term, weight);
            done += static_cast<std::int64_t>(count);
        }
        for (std::size_t output = 0; output < outputs_; ++output) {
            tally_.terms.add(level, output, found[output]);
            tally_.copies.add(level, output, found[output].scaled(weight));
        }
    }

    const double* draw_term(std::size_t i, std::size_t count, std::int64_t position) {
        simulate(i == 0 ? 0 : i - 1, i, count, position);
        return i == 0 ? sampler_->value(0) : sampler_->difference(1);
    }

    // Each term of a round has a scrambling of its own, and a copy's position picks its point.
    void simulate(std::size_t from, std::size_t to, std::size_t count, std::int64_t position) {
        const auto levels = std::span(job_.levels).subspan(from, to - from + 1);
        if (sobol_ == nullptr || to >= job_.quasi_terms) {
            sampler_->simulate(levels, count, *stream_, nullptr);
            return;
        }
        while (scramblings_.size() <= to) {
            // Streams use small numbers in the first word, so this counter names none of them.
            const Counter words =
                philox(job_.key, {~std::uint64_t{0}, scramblings_.size(), 0, round_});
            scramblings_.emplace_back(*sobol_, Key{words[0], words[1]});
        }
        const ScrambledPoints points{&scramblings_[to], static_cast<std::uint64_t>(position)};
        sampler_->simulate(levels, count, *stream_, &points);
    }

    void add_term(std::size_t i, const double* term, std::size_t count) {
        for (std::size_t output = 0; output < outputs_; ++output) {
            const double* row = term + output * stride_;
            const Level level = job_.levels[i];
            tally_.terms.add(level, output, checked_moments(row, count, level));
            double* sum = sums_.data() + output * stride_;
            kernels().combine(sum, job_.weights[i], row, i == 0 ? 0 : 1, i == 0 ? row : sum, count);
        }
    }

    void keep(std::int64_t position, std::size_t count, const double* rows, double weight) const {
        if (copies_ == nullptr) return;
        double* out = copies_ + static_cast<std::size_t>(position) * outputs_;
        for (std::size_t i = 0; i < count; ++i) {
            for (std::size_t output = 0; output < outputs_; ++output) {
                *out++ = weight * rows[output * stride_ + i];
            }
        }
    }

    const Scheme& scheme_;
    const Job& job_;
    const Sobol* sobol_;
    double* copies_;
    std::unique_ptr<Sampler> sampler_;
    std::size_t outputs_, stride_;
    Buffer sums_;
    std::unique_ptr<Stream> stream_;
    std::uint64_t round_ = 0;
    std::vector<Scrambling> scramblings_;  // of that round's terms
    Tally tally_;
};

}  // namespace

std::vector<Tally> run_tasks(const Scheme& scheme, const Job& job, const std::vector<Task>& tasks,
                             const Sobol* sobol, const Threads& threads, double* copies) {
    std::vector<Unit> units;
    for (std::size_t i = 0; i < tasks.size(); ++i) {
        check(job, tasks[i]);
        cut_into_units(tasks[i], i, scheme.block(), units);
    }
    std::vector<std::optional<Tally>> parts(units.size());
    try {
        for_each_unit(units.size(), threads, [&](const Cancel& cancel) -> UnitRunner {
            return [&, summer = std::make_shared<Summer>(scheme, job, sobol, copies, cancel)](
                       std::size_t i) { parts[i] = summer->run(tasks[units[i].task], units[i]); };
        });
    } catch (const OutOfTime&) {
        for (std::size_t i = 0; i < units.size() && units[i].task == 0; ++i) {
            if (!parts[i]) throw;
        }
    }
    // A fixed order of merging gives the same bits for any number of threads.
    std::vector<Tally> tallies(tasks.size());
    for (std::size_t i = 0; i < units.size(); ++i) {
        const std::optional<Tally>& part = parts[i];
        if (!part) {
            tallies.resize(units[i].task);
            break;
        }
        tallies[units[i].task].copies.merge(part->copies);
        tallies[units[i].task].terms.merge(part->terms);
    }
    return tallies;
}

}  // namespace umc
