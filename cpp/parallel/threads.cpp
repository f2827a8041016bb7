#include "parallel/threads.hpp"

#include <algorithm>
#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>
#include <vector>

namespace umc {

void for_each_unit(std::size_t units, const Threads& threads,
                   const std::function<UnitRunner(const Cancel&)>& make_runner) {
    Cancel cancel(threads.count == 0 ? threads.poll : nullptr);
    if (threads.count == 0) {
        const UnitRunner run = make_runner(cancel);
        for (std::size_t unit = 0; unit < units; ++unit) {
            if (unit > 0) threads.poll();
            run(unit);
        }
        return;
    }

    std::atomic<std::size_t> next{0};
    std::mutex mutex;
    std::condition_variable changed;
    std::size_t finished = 0;
    std::exception_ptr error;
    const auto fail = [&] {
        const std::scoped_lock lock(mutex);
        if (!error) error = std::current_exception();
        cancel.request();
    };
    const auto work = [&] {
        try {
            const UnitRunner run = make_runner(cancel);
            for (std::size_t unit = next++; unit < units; unit = next++) run(unit);
        } catch (...) {
            fail();
        }
        const std::scoped_lock lock(mutex);
        ++finished;
        changed.notify_one();
    };

    std::vector<std::thread> pool;
    try {
        while (pool.size() < std::min(threads.count, units)) pool.emplace_back(work);
        const auto all_finished = [&] {
            std::unique_lock lock(mutex);
            return changed.wait_for(lock, std::chrono::milliseconds(20),
                                    [&] { return finished == pool.size(); });
        };
        while (!all_finished()) threads.poll();
    } catch (...) {
        fail();
    }
    for (std::thread& thread : pool) thread.join();
    if (error) std::rethrow_exception(error);
}

}  // namespace umc
